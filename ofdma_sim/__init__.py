"""A two-slot OFDMA downlink with a decode-and-forward relay, and its certified allocator.

The public names are those listed in `__init__.pyi`. Each is imported on first use, so that
`import ofdma_sim` loads neither Numba, pandas nor Matplotlib.
"""

import lazy_loader as _lazy_loader

from .support import aliases as _aliases

__version__ = "0.3.0"

_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_aliases.keep_old_modules(__name__)


def __getattr__(name: str) -> object:
    globals()[name] = value = _load(name)
    return value
