"""Refuse a network that is too large to treat exactly, before anything is allocated."""

import os
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import psutil

from gossip_env import Network
from gossip_env.network import checked_network
from oracle.errors import TooLarge

MAX_STATES = 200_000_000
ALWAYS_FITS = 2**27
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> int:
    """The bytes that this process may still take, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()))
    return free


def rough_state_count(network: Network) -> Decimal:
    """Exact where that is quick, and otherwise the integral that approximates the sum."""
    if not network.samples:
        return Decimal(network.v_max + 1) ** network.receivers
    if network.v_max * network.receivers < 100_000:
        return Decimal(network.state_count)
    return Decimal(network.v_max + 1.5) ** (network.receivers + 1) / (network.receivers + 1)


def require_room(network: Network, bytes_per_state: float) -> int:
    """The number of states, if work that needs this much for each fits in memory."""
    states = rough_state_count(checked_network(network))
    needed = states * Decimal(bytes_per_state)
    if states > MAX_STATES or (needed > ALWAYS_FITS and needed > free_memory()):
        raise too_large(network, f"needs about {_count(needed / 10**9, 1)} GB of memory")
    return int(states)


def too_large(network: Network, need: str) -> TooLarge:
    """The refusal, with the state count, the need and what to lower."""
    return TooLarge(
        f"a network with receivers={network.receivers} and v_max={network.v_max} has "
        f"{_count(rough_state_count(network), 0)} states, and its exact treatment {need} "
        f"({free_memory() / 1e9:.1f} GB is free, and the limit is {MAX_STATES:,} states). "
        "Lower v_max or receivers, or use oracle.plan, lower_bound and simulate (gossip solve --approximate)."
    )


def _count(number: Decimal, places: int) -> str:
    return f"{number:,.{places}f}" if number < 10**18 else f"{number:.2e}"
