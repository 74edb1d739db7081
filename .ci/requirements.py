"""Print the project's requirements with those of some extras; `--lowest` pins each to its floor."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [name for name in sys.argv[1:] if name != "--lowest"]
lines = project["dependencies"]
lines += [line for name in extras for line in project["optional-dependencies"][name]]
for line in lines:
    print(line.replace(">=", "==") if "--lowest" in sys.argv else line)
