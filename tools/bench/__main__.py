"""Run benchmarks (`python -m bench [SUITE...]`) or redraw the docs (`--draw [NAME...]`)."""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

TOOLS = Path(__file__).resolve().parents[1]


def main() -> int:
    """Return 1 if any figure misses its bound."""
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", help="modules to run; all by default")
    parser.add_argument("--draw", action="store_true", help="redraw pictures and tables in docs/")
    arguments = parser.parse_args()
    group = "figures" if arguments.draw else "suites"
    known = [module.name for module in pkgutil.iter_modules([str(TOOLS / "bench" / group)])]
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    missed = False
    for name in arguments.names or known:
        module = importlib.import_module(f"bench.{group}.{name}")
        print(f"\n{name}", flush=True)
        if arguments.draw:
            module.draw(TOOLS.parent / "docs")
            continue
        for figure in module.run():
            bounds = {"≥": figure.at_least, "≤": figure.at_most}
            aim = "".join(f"{sign} {at:g} " for sign, at in bounds.items() if at is not None)
            aim += "MISSED" if figure.missed else ""
            line = f"  {figure.name:<62} {figure.value:>10.4g} {figure.unit:<8} {aim}"
            print(line.rstrip(), flush=True)
            missed |= figure.missed
    return int(missed)


if __name__ == "__main__":
    # Also serves `python tools/bench`, which puts only this folder on the path.
    sys.path[0] = str(TOOLS)
    sys.exit(main())
