"""Writing a suite's figures into its table on the manual's page of measured figures."""

import fcntl
import math
import os
import platform
import re
from collections.abc import Iterable
from pathlib import Path

from bench.timing import Figure
from isp.engine.threads import thread_count
from isp.files import write_file

REAL, SIMULATED, PHOTOGRAPHS = "real", "simulated", "photographs"

# What each suite measures on. The first pattern that a figure's name contains decides.
DATA_KINDS: dict[str, dict[str, str]] = {
    "agreement": {"": REAL},
    "barcodes": {"": SIMULATED},
    "burst": {"^real burst": REAL, "": SIMULATED},
    "corrections": {"": SIMULATED},
    "demosaic": {"": PHOTOGRAPHS},
    "firmware": {"^recorded stacks": REAL, "": SIMULATED},
    "fixed_point": {"^Kodak, ": PHOTOGRAPHS, "": REAL},
    "focus": {"": SIMULATED},
    "footage": {"": SIMULATED},
    "lab": {"from its DNGs": SIMULATED, "": REAL},
    "noise": {"": PHOTOGRAPHS},
    "processes": {"": SIMULATED},
    "rankings": {"": SIMULATED},
    "raspberry_pi": {"^rpi-ctt": SIMULATED, "": REAL},
    "real_files": {"": REAL},
    "searches": {"": SIMULATED},
    "simulator": {"": SIMULATED},
    "speed": {"^real frame": REAL, "": SIMULATED},
    "tuning": {"^BSDS": REAL, "": SIMULATED},
    "video": {"": SIMULATED},
    "vision": {"diffusion, at|lead of|sigma 5|2 MP RGB": PHOTOGRAPHS, "": SIMULATED},
    "white_balance": {"": REAL},
}


def place_of(suite: str, text: str) -> tuple[int, int]:
    """Return where a suite's table starts and ends in the page."""
    found = re.search(f"(?s)<!-- {suite} -->\n(.*?)<!-- end -->", text)
    if not found or suite not in DATA_KINDS:
        raise SystemExit(f"{suite} needs its markers in docs/figures.md, and a row in DATA_KINDS")
    return found.span(1)


def record(page: Path, suite: str, figures: Iterable[Figure]) -> None:
    """Replace one suite's table, while other processes may be replacing others."""
    rows = [_row(suite, figure) for figure in figures]
    if not rows:
        raise SystemExit(f"{suite} measured nothing, so its table stays; is CAMTWIN_DATA set?")
    head = ["", "| figure | value | unit | bound | data |", "|---|---:|---|---|---|"]
    # The page is replaced by renaming, which would lose a lock on it. Its folder stays.
    folder = os.open(page.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        text = page.read_text("utf-8")
        start, end = place_of(suite, text)
        write_file(page, text[:start] + "\n".join([*head, *rows, "", _run(), "", ""]) + text[end:])
    finally:
        os.close(folder)


def _row(suite: str, figure: Figure) -> str:
    kinds = DATA_KINDS[suite]
    kind = next(kinds[pattern] for pattern in kinds if re.search(pattern, figure.name))
    bounds = {"≥": figure.at_least, "≤": figure.at_most}
    bound = ", ".join(f"{sign} {_number(at)}" for sign, at in bounds.items() if at is not None)
    bound += " **missed**" if figure.missed else ""
    name = re.sub(r"[|*]", r"\\\g<0>", figure.name.strip())
    return f"| {name} | {_number(figure.value)} | {figure.unit} | {bound} | {kind} |"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < math.inf else f"{value:.4g}"


def _run() -> str:
    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    trials = os.environ.get("CAMTWIN_TRIALS")
    return (
        f"Run on {processor}; cores: {os.cpu_count()}, threads: {thread_count()}; "
        f"Python {platform.python_version()}{f'; CAMTWIN_TRIALS={trials}' if trials else ''}."
    )
