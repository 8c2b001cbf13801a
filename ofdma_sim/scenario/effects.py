"""Moved."""

from .schema import present_users as present_users
