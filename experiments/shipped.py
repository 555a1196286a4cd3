"""The suites and the published results that ship in the package.

This imports nothing heavy, so that the commands' help can list them.
"""

from importlib.resources import files
from pathlib import Path

SUITES = Path(str(files("experiments") / "suites"))  # A TOML file for each suite.
PUBLISHED = Path(str(files("experiments") / "published"))  # A result folder for each published suite.


def built_in_suites() -> list[str]:
    """The names of the suites that ship."""
    return sorted(path.stem for path in SUITES.glob("*.toml"))


def published_suites() -> list[str]:
    """The names of the suites whose results ship too."""
    return [name for name in built_in_suites() if (PUBLISHED / name).is_dir()]
