"""The state space after symmetry reduction, and passes over it that threads share.

One state of each orbit is kept. States whose ages are in the same order share a *pattern*, which sorts the
nodes into *levels* of equal age, and a list of transitions, its *moves*. Gossip is one broadcast from each
level. The states are cut into *spans* of consecutive positions, and each span is one thread's task.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.exact.orbits.aging import aging_of
from oracle.exact.orbits.kernels import SlotParameters, Span, average_over_change, broadcast
from oracle.exact.orbits.moves import BYTES_PER_MOVE, DELIVERY, Moves, all_views, list_moves, view_starts
from oracle.exact.orbits.patterns import level_count, pattern_lengths, patterns_of
from oracle.exact.orbits.size import LISTED_BYTES, LISTED_PER_STATE, Size
from oracle.exact.threads import in_threads

WORK_PER_TASK = 2**22  # In moves. Smaller tasks share out more evenly, and larger ones need fewer calls.
MOST_TASK_STATES = 2**17  # Bounds a task's work array.
MOST_TASK_PATTERNS = 4_096  # Bounds a task's list of moves.
NEVER = 1e290  # The cost of sampling where it is no action, so that it is never chosen.


class Space:
    """The tables that stay the same from one Bellman update to the next, and a cache of the moves."""

    def __init__(self, network: Network, size: Size) -> None:
        self.network = network
        firsts = size.symmetry.firsts
        self.patterns = patterns = patterns_of(network, size.symmetry)
        self.aging = aging_of(network, patterns, firsts)
        self.prices = SlotParameters(network.alpha, network.c_tx, network.c_s if network.samples else NEVER)
        view_table = np.array(view_starts(pattern_lengths(network)))
        self.views = all_views(patterns, view_table, network.samples)
        self._law = patterns, view_table, size.symmetry.links(network), network.delivery[firsts]

        starts = patterns.starts
        width = int(np.clip(WORK_PER_TASK // size.moves, 1, MOST_TASK_STATES))
        cuts = sorted({*range(0, size.states, width), *starts[::MOST_TASK_PATTERNS].tolist(), size.states})
        self._spans = []
        self._codes = []
        for first, last in pairwise(cuts):
            begin = np.searchsorted(starts, first, side="right") - 1
            end = np.searchsorted(starts, last)
            self._spans.append(Span(starts[begin : end + 1], first, last))
            self._codes.append(patterns.codes[begin:end])
        self._lists: dict[tuple[int, int], Moves] = {}
        self._room = LISTED_BYTES + LISTED_PER_STATE * size.states

    def each_span(self, work: Callable[..., Any], sender_level: int | None, *arguments: Any) -> list[Any]:
        """Call `work(span, *arguments)` for every span, and return the results.

        Unless `sender_level` is None, the moves of that level's broadcast, or those of `DELIVERY`, and their
        index maps `views` are passed after the span.
        """

        def do(task: int) -> Any:
            moves = () if sender_level is None else (self._moves(task, sender_level), self.views)
            return work(self._spans[task], *moves, *arguments)

        return in_threads(do, len(self._spans))

    def look_ahead(self, values: FloatArray, out: FloatArray) -> None:
        """Fill `out` (2, states) with G = E[values(after gossip)] and W = E[values(after the change)].

        The oldest level sends first, so its broadcast is the outermost expectation, and the last taken.
        """
        source = values
        sender_levels = level_count(self.network) - 1
        for sender_level in range(sender_levels):
            target = out[(sender_levels - 1 - sender_level) % 2]
            self.each_span(broadcast, sender_level, source, target)
            source = target
        self.each_span(average_over_change, None, self.aging.older, self.network.alpha, values, out[1])

    def _moves(self, task: int, sender_level: int) -> Moves:
        """A span's moves, from the cache if possible. They are cached while there is room."""
        if (task, sender_level) in self._lists:
            return self._lists[task, sender_level]
        moves = Moves(*list_moves(*self._law, sender_level, self._codes[task]))
        if self._room > 0:
            self._lists[task, sender_level] = moves
            self._room -= BYTES_PER_MOVE * len(moves.chances) + moves.rows.nbytes
        return moves

    def with_deliveries(self, work: Callable[..., Any], ahead: FloatArray, *arguments: Any) -> list[Any]:
        """Run a kernel that compares all actions on every span. `ahead` is what `look_ahead` has filled."""
        return self.each_span(work, DELIVERY, self.aging, self.prices, *ahead, *arguments)
