"""The former place of `write_frame`."""

from .text_tables import write_frame as write_frame
