"""Moved."""

from ..scenario.advice import noting_idle_keys as noting_idle_keys
from ..scenario.advice import warn_if_always_idle as warn_if_always_idle
