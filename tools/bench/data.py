"""Where the public test data lies. It is not part of the repository."""

import os
from pathlib import Path

DATA = Path(os.environ.get("CAMTWIN_DATA") or Path(__file__).resolve().parents[3] / "shared/data")


def real_file(name: str) -> Path:
    """Find a file in one of its folders."""
    for path in DATA.glob(f"*/{name}"):
        return path
    raise SystemExit(f"{name} is not in {DATA}; set CAMTWIN_DATA to the public test data's folder")
