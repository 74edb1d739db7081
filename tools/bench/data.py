"""Where the public test data lies. It is not part of the repository."""

import os
from pathlib import Path

DATA = Path(os.environ.get("CAMTWIN_DATA") or Path(__file__).resolve().parents[3] / "shared/data")
