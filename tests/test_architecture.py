"""The page on the architecture is true of the tree."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "maintainers" / "architecture.md").read_text("utf-8")
PACKAGES = ("gossip_env", "oracle", "agents", "experiments")


@pytest.mark.parametrize("package", PACKAGES)
def test_the_table_of_folders_names_each_of_a_packages_folders_and_no_other(package):
    rows = re.search(rf"\| \*\*`{package}`\*\*(.*?)\n(\| \*\*|\n)", PAGE, re.DOTALL)[1]
    folders = {
        path.parent.name
        for path in (ROOT / package).glob("*/**/*")
        if path.suffix in (".py", ".csv", ".npz", ".toml")
    }
    results = {path.name for path in (ROOT / package).glob("published/*")}
    named = set(re.findall(r"`(\w+)/`", rows))
    assert named - {"published"} == folders - results


def test_each_file_that_it_names_exists():
    files = [path.as_posix() for folder in (*PACKAGES, "tests") for path in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"[\w/]+\.py\b", PAGE):
        assert any(file.endswith(f"/{name}") for file in files), name
