"""What holds of the source as a whole."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("gossip_env", "oracle", "agents", "experiments")


def test_no_two_classes_share_a_name():
    files_by_name = defaultdict(list)
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.ClassDef):
                    files_by_name[node.name].append(str(path.relative_to(ROOT)))
    assert "Network" in files_by_name
    assert {name: files for name, files in files_by_name.items() if len(files) > 1} == {}
