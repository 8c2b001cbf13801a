"""Moved."""

from .keys import as_data as as_data
from .keys import storable as storable
