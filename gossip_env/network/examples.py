"""Read the example networks that ship as scenarios, such as `campus-24`.

They were generated, and their receivers are unequal. Each is two CSV files in `networks/`: NAME-nodes.csv has
a row for each receiver, and NAME-links.csv one for each two-way gossip link.
"""

import csv
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).with_name("example_files")


def sample_fields(name: str) -> dict[str, Any]:
    """The arguments `names`, `p`, `weights` and `p_v` of the `Network` with this name."""
    nodes = _rows(f"{name}-nodes.csv")
    number = {node["name"]: index for index, node in enumerate(nodes)}
    chances = np.zeros((len(nodes), len(nodes)))
    for link in _rows(f"{name}-links.csv"):
        ends = number[link["source"]], number[link["target"]]
        chances[ends] = chances[ends[::-1]] = float(link["chance"])
    return {
        "names": list(number),
        "p": [float(node["delivery"]) for node in nodes],
        "weights": [float(node["priority"]) for node in nodes],
        "p_v": chances,
    }


def _rows(file: str) -> list[dict[str, str]]:
    return list(csv.DictReader((FOLDER / file).read_text("utf-8").splitlines()))
