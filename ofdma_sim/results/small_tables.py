"""Small tables on disk."""

from pathlib import Path

import pandas as pd

from ..support.atomic import atomic_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """As CSV or Parquet, by the suffix. In a CSV, no text can pass for a spreadsheet formula."""
    with atomic_file(path) as draft:
        if path.suffix.lower() == ".csv":
            texts = frame.select_dtypes(exclude=["number", "bool"]).columns
            safe = frame.assign(**{name: frame[name].map(_as_text) for name in texts})
            safe.to_csv(draft, index=False)
        else:
            frame.to_parquet(draft, index=False)


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
