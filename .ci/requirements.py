"""Prints what building and running ilattice needs, plus the named extras.

`pip install .[extra]` would compile the kernels again for each extra.
"""

import sys
import tomllib
from pathlib import Path

config = tomllib.loads(Path("pyproject.toml").read_text())
project = config["project"]
extras = [line for name in sys.argv[1:] for line in project["optional-dependencies"][name]]
print(*config["build-system"]["requires"], *project["dependencies"], *extras, sep="\n")
