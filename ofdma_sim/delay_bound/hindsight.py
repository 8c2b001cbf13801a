"""The former name of `bounds.hindsight`."""

from ..bounds.hindsight import check_boundable, hindsight

__all__ = ["check_boundable", "hindsight"]
