"""Figures of runs and studies, and the HTML report.

Each public plot draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes. Save
one with `ax.figure.savefig("name.pdf")`.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
