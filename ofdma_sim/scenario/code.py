"""Moved."""

from .keys import rewrite_code as rewrite_code
