"""The first `gossip solve` after an install, which shares the compiling of its kernels between two cores.

While this process compiles the solver, another compiles what the report needs into the same cache.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gossip_env import Network
from gossip_env.support.compiled import on_compiling
from oracle import Solution
from oracle.chains.search import explore
from oracle.chains.stationary import DENSE_STATES, stationary
from oracle.law.limits import usable_cores
from oracle.law.transitions import law_of
from oracle.scoring.policies.adapting import admit
from oracle.scoring.tabulation import tabulate


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Around a solve. It does nothing if the solver's kernels are in the cache."""
    others: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if usable_cores() > 1:
            quiet = subprocess.DEVNULL
            others.append(
                subprocess.Popen([sys.executable, "-P", "-m", __name__], stdout=quiet, stderr=quiet)
            )

    try:
        with on_compiling(start):
            yield
        for other in others:
            _compile_the_long_run()
            other.wait()
    finally:
        for other in others:
            other.kill()
            other.wait()


def _compile_the_long_run() -> None:
    from scipy.sparse import csr_array

    stationary(csr_array(np.ones((DENSE_STATES + 1,) * 2)))


def _compile_the_law() -> None:
    network = Network(v_max=2)
    values = np.zeros(network.state_count)
    values.flags.writeable = False  # As a solution's are: numba compiles for each kind of array.
    explore(law_of(network), *tabulate(admit(network, Solution(network, (0, 0), 0, values))), 1_000)


if __name__ == "__main__":
    with on_compiling(lambda: None):
        _compile_the_law()
