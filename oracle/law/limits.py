"""Limits on the size of exact work: a network that is too large is refused before anything is allocated.

The number of cores that the work may use is here too.
"""

import os
from decimal import Decimal

from gossip_env import Network
from gossip_env.network.parameters import checked_network
from gossip_env.support.memory import free_memory as free_memory
from oracle.errors import TooLarge

MAX_STATES = 200_000_000  # Keeps a state's position well within the 32 bits in which the kernels store it.
MANY_STATES = 2_000_000  # From here on work takes a while, so the size is said at once.
ALWAYS_FITS = 2**27  # So many bytes are taken to be free, without asking the system.


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def rough_state_count(network: Network) -> Decimal:
    """The number of states: exact where that is quick, and otherwise an integral that approximates it.

    It is a `Decimal`, as a large network's count overflows a float.
    """
    if not network.samples:
        return Decimal(network.v_max + 1) ** network.receivers
    if network.v_max * network.receivers < 100_000:
        return Decimal(network.state_count)
    return Decimal(network.v_max + 1.5) ** (network.receivers + 1) / (network.receivers + 1)


def require_room(network: Network, bytes_per_state: float) -> int:
    """Return the number of states, or raise `TooLarge` if `bytes_per_state` for each do not fit."""
    states = rough_state_count(checked_network(network))
    needed = states * Decimal(bytes_per_state)
    if states > MAX_STATES or not fits(needed):
        raise too_large(network, needed)
    return int(states)


def fits(needed: float | Decimal) -> bool:
    """Whether this many bytes are free."""
    return needed <= ALWAYS_FITS or needed <= free_memory()


def too_large(network: Network, needed: float | Decimal, purpose: str = "") -> TooLarge:
    """The error to raise for work that needs `needed` bytes. `purpose` follows "of memory" in its text."""
    return TooLarge(
        f"a network with receivers={network.receivers} and v_max={network.v_max} has "
        f"{count_text(rough_state_count(network))} states, and its exact treatment needs about "
        f"{count_text(Decimal(needed) / 10**9, 1)} GB of memory{purpose} "
        f"({free_memory() / 1e9:.1f} GB is free, and the limit is {MAX_STATES:,} states). "
        "Lower v_max or receivers, or use oracle.plan, lower_bound and simulate (gossip solve --approximate)."
    )


def count_text(number: Decimal, places: int = 0) -> str:
    """A count with thousands separators and `places` decimals, or with an exponent if it is huge."""
    return f"{number:,.{places}f}" if number < 10**18 else f"{number:.2e}"


def thread_count() -> int:
    """The threads to use: one per usable core, or fewer if NUMBA_NUM_THREADS or OMP_NUM_THREADS says so."""
    asked = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    return min(usable_cores(), max(int(asked), 1)) if asked.isdigit() else usable_cores()
