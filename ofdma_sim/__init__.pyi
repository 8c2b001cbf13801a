from ._errors import InputError as InputError
from .radio._trace import Trace as Trace
from .radio._trace_files import load_trace as load_trace
