"""Repeat the measurements in docs/performance.md, and print them as Markdown.

python benchmarks/run.py [section ...]
"""

import argparse
import importlib

from measure import hardware

# A section's name, and its title. `section_NAME.py` has `run()`, which returns Markdown.
SECTIONS = {
    "solve": "Solving one system",
    "quality": "Gap and proof",
    "scaling": "Size and memory",
    "batch": "Batches",
    "matching": "The assignment kernel",
    "block": "A simulated block",
    "env": "A step of the Gymnasium environments",
    "compile": "Compiling the solver",
    "startup": "Start-up",
    "growth": "Long runs",
    "sweep": "Sweeps",
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the figures in docs/performance.md.")
    parser.add_argument("section", nargs="*", help=f"{', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().section or list(SECTIONS)
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"no section '{unknown[0]}'. Choose from: {', '.join(SECTIONS)}.")
    print(hardware(), flush=True)
    for name in chosen:
        report = importlib.import_module(f"section_{name}").run()
        print(f"\n## {SECTIONS[name]}\n\n{report}", flush=True)


if __name__ == "__main__":
    main()
