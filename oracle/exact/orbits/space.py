"""A network's kept states, and passes over them that are shared among threads."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.exact.orbits.aging import aging_of
from oracle.exact.orbits.kernels import Prices, Span, average_over_change, broadcast
from oracle.exact.orbits.moves import BYTES_PER_MOVE, DELIVERY, Moves, all_views, list_moves, view_starts
from oracle.exact.orbits.patterns import level_count, pattern_lengths, patterns_of
from oracle.exact.orbits.size import LISTED_BYTES, LISTED_PER_STATE, Size
from oracle.exact.threads import in_threads

WORK_PER_TASK, MOST_TASK_STATES, MOST_TASK_PATTERNS = 2**22, 2**17, 4_096
NEVER = 1e290


class Space:
    """All that stays the same from sweep to sweep."""

    def __init__(self, network: Network, size: Size) -> None:
        self.network, firsts = network, size.symmetry.firsts
        self.patterns = patterns = patterns_of(network, size.symmetry)
        self.aging = aging_of(network, patterns, firsts)
        self.prices = Prices(network.alpha, network.c_tx, network.c_s if network.samples else NEVER)
        view_table = np.array(view_starts(pattern_lengths(network)))
        self.views = all_views(patterns, view_table, network.samples)
        self._law = patterns, view_table, size.symmetry.links(network), network.delivery[firsts]

        starts, width = patterns.starts, int(np.clip(WORK_PER_TASK // size.moves, 1, MOST_TASK_STATES))
        cuts = sorted({*range(0, size.states, width), *starts[::MOST_TASK_PATTERNS].tolist(), size.states})
        self._spans, self._codes = [], []
        for first, last in pairwise(cuts):
            begin, end = np.searchsorted(starts, first, side="right") - 1, np.searchsorted(starts, last)
            self._spans.append(Span(starts[begin : end + 1], first, last))
            self._codes.append(patterns.codes[begin:end])
        self._lists: dict[tuple[int, int], Moves] = {}
        self._room = LISTED_BYTES + LISTED_PER_STATE * size.states

    def each_span(self, work: Callable[..., Any], speaker: int | None, *arguments: Any) -> list[Any]:
        """Run a kernel on every span, with the moves of a level's broadcast or of `DELIVERY`, if any."""

        def do(task: int) -> Any:
            moves = () if speaker is None else (self._moves(task, speaker), self.views)
            return work(self._spans[task], *moves, *arguments)

        return in_threads(do, len(self._spans))

    def look_ahead(self, values: FloatArray, out: FloatArray) -> None:
        """Fill `out` (2, states) with G = E[values(after gossip)] and W = E[values(after the change)].

        The oldest level speaks first, so its broadcast is the outermost expectation, and the last taken.
        """
        source, speakers = values, level_count(self.network) - 1
        for speaker in range(speakers):
            target = out[(speakers - 1 - speaker) % 2]
            self.each_span(broadcast, speaker, source, target)
            source = target
        self.each_span(average_over_change, None, self.aging.older, self.network.alpha, values, out[1])

    def _moves(self, task: int, speaker: int) -> Moves:
        moves = self._lists.get((task, speaker)) or Moves(*list_moves(*self._law, speaker, self._codes[task]))
        if (task, speaker) not in self._lists and self._room > 0:
            self._lists[task, speaker] = moves
            self._room -= BYTES_PER_MOVE * len(moves.chances) + moves.rows.nbytes
        return moves

    def with_deliveries(self, work: Callable[..., Any], ahead: FloatArray, *arguments: Any) -> list[Any]:
        """Run a kernel that weighs all actions, given `look_ahead`'s result."""
        return self.each_span(work, DELIVERY, self.aging, self.prices, *ahead, *arguments)
