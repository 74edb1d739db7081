"""Run benchmarks (`python -m bench [SUITE...]`) or redraw the docs (`--draw [NAME...]`)."""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

TOOLS = Path(__file__).resolve().parents[1]
FIGURES = TOOLS.parent / "docs" / "figures.md"


def main() -> int:
    """Return 1 if any figure misses its bound."""
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", help="modules to run; all by default")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--draw", action="store_true", help="redraw pictures and reference in docs/")
    mode.add_argument("--record", action="store_true", help="also write to docs/figures.md")
    arguments = parser.parse_args()
    group = "figures" if arguments.draw else "suites"
    known = [module.name for module in pkgutil.iter_modules([str(TOOLS / "bench" / group)])]
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    names, missed = arguments.names or known, False
    if arguments.record:
        from bench.record import place_of, record

        # Before hours of measuring, not after.
        for name in names:
            place_of(name, FIGURES.read_text("utf-8"))
    for name in names:
        module = importlib.import_module(f"bench.{group}.{name}")
        print(f"\n{name}", flush=True)
        if arguments.draw:
            module.draw(TOOLS.parent / "docs")
            continue
        figures = []
        for figure in module.run():
            figures.append(figure)
            bounds = {"≥": figure.at_least, "≤": figure.at_most}
            aim = "".join(f"{sign} {at:g} " for sign, at in bounds.items() if at is not None)
            aim += "MISSED" if figure.missed else ""
            line = f"  {figure.name:<62} {figure.value:>10.4g} {figure.unit:<8} {aim}"
            print(line.rstrip(), flush=True)
            missed |= figure.missed
        if arguments.record:
            record(FIGURES, name, figures)
    return int(missed)


if __name__ == "__main__":
    # Also serves `python tools/bench`, which puts only this folder on the path.
    sys.path[0] = str(TOOLS)
    sys.exit(main())
