"""Speed up the first `gossip solve` after an install, by compiling its numba kernels on two cores.

While this process compiles the solver, a second one compiles the kernels that the report needs, into the same
cache on disk. A kernel is compiled by calling it on a tiny problem.
"""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from gossip_env import Network
from gossip_env.support.compiled import on_compiling
from gossip_env.support.processes import listen, start_python, stop
from oracle import Solution
from oracle.chains.search import explore
from oracle.chains.stationary import DENSE_STATES, stationary
from oracle.law.limits import usable_cores
from oracle.law.transitions import law_of
from oracle.scoring.policies.adapting import admit
from oracle.scoring.tabulation import tabulate


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Wrap a solve in this. The second process starts only if the solve has to compile something."""
    others: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if usable_cores() > 1:
            program = f"from {__name__} import compile_exploring; compile_exploring(parent)"
            others.append(start_python(program, None, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        with on_compiling(start):
            yield
        for other in others:
            _compile_stationary()
            other.wait()
    finally:
        for other in others:
            stop(other)


def _compile_stationary() -> None:
    """Compile the kernels for a Markov chain's stationary distribution."""
    from scipy.sparse import csr_array

    stationary(csr_array(np.ones((DENSE_STATES + 1,) * 2)))


def compile_exploring(parent: IO[bytes]) -> None:
    """In the second process: compile the kernels that find the states which a policy reaches."""
    listen(parent)
    network = Network(v_max=2)
    values = np.zeros(network.state_count)
    values.flags.writeable = False  # As a solution's are: numba compiles for each kind of array.
    with on_compiling(lambda: None):
        explore(law_of(network), *tabulate(admit(network, Solution(network, (0, 0), 0, values))), 1_000)
    os._exit(0)  # Python's own shutdown could wait for the thread that reads from the parent.
