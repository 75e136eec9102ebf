"""Print each dependency that the tests use, pinned to the lowest version that it allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
needed = [*project["dependencies"], *extras["db"], *extras["delta"], *extras["excel"]]
needed += [*extras["dask"], *extras["plot"]]
needed += [line for line in extras["dev"] if line.startswith("duckdb")]
for line in needed:
    print(re.sub(r">=([\d.]+).*", r"==\1", line))
