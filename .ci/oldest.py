"""Print the dependencies and these extras of pyproject.toml, each at its lowest version."""

import sys
import tomllib
from pathlib import Path

settings = (Path(__file__).resolve().parent.parent / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(settings)["project"]
extras = (project["optional-dependencies"][name] for name in sys.argv[1:])
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        versions, semicolon, marker = requirement.partition(";")
        print(versions.replace(">=", "==") + semicolon + marker)
