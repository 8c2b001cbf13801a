"""Repeat the measurements in docs/performance.md, and print them as Markdown.

python benchmarks/run.py [section ...]

A section is a file `section_NAME.py` in this folder, whose `run()` returns Markdown.
"""

import argparse
import importlib
from pathlib import Path

from measure import hardware

SECTIONS = sorted(
    file.stem.removeprefix("section_") for file in Path(__file__).parent.glob("section_*.py")
)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the figures in docs/performance.md.")
    parser.add_argument("section", nargs="*", help=f"{', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().section or SECTIONS
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"no section '{unknown[0]}'. Choose from: {', '.join(SECTIONS)}.")
    print(hardware(), flush=True)
    for name in chosen:
        section = importlib.import_module(f"section_{name}")
        print(f"\n## {name}\n\n{section.__doc__.strip()}\n\n{section.run()}", flush=True)


if __name__ == "__main__":
    main()
