"""A user's suite and agent, and ways to watch a benchmark of them."""

import csv
import sys
import time
from pathlib import Path

GOSSIP = [sys.executable, "-m", "experiments"]
SUITE = """
scenarios = ["slow-source"]
agents = ["q-learning", "held_agent:make", "round-robin"]
seeds = 3
steps = 2000
"""
# Seed 1 waits while the file named by HOLD exists, so that a kill surely comes in the middle of a run.
HELD_AGENT = """
import os, time
from held_helper import build

def make(env, seed):
    hold = os.environ.get("HOLD", "")
    if seed == 1 and os.path.exists(hold):
        open(f"{hold}.{os.getpid()}", "w").close()
        while os.path.exists(hold):
            time.sleep(0.05)
    return build(env, seed)
"""
HELPER = "import agents\ndef build(env, seed):\n    return agents.QLearning(env, seed, exploration=0.5)\n"


def numbers(folder):
    rows = csv.DictReader(Path(folder, "results.csv").read_text().splitlines())
    return [{key: value for key, value in row.items() if key != "wall_time"} for row in rows]


def wait_for(condition):
    deadline = time.monotonic() + 600  # Generous: the machine may be busy, and kernels not yet compiled.
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found
