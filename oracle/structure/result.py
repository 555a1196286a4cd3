"""`Structure`: what `find_structure` returns."""

import numpy as np

from gossip_env import Model, Network
from gossip_env.models.definition import Definition
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import FloatArray
from oracle.errors import TooLarge
from oracle.law.limits import fits
from oracle.structure import wording
from oracle.structure.best_actions import BestActions
from oracle.structure.findings import DOWN, UP, Counterexample, Scope, Subject, Verdict


class Structure:
    """What holds of the optimal policies of one or more models. `print` puts it in words.

    Attributes:
        thresholds: For each (action, variable) that has a threshold: 1 if the action is optimal from it
            upward, -1 if downward, and 0 if the claim is vacuous. One that fails has no entry.
        monotone: For each variable in which the relative value U is monotone: 1 if U never falls as it grows,
            -1 if U never rises, and 0 if the claim is vacuous. U is a cost.
        vacuous: Why each claim with a 0 holds in both directions, such as "it is never optimal". Its key is
            (action, variable), or (None, variable) for U.
        checked, state_count: The states that were checked, and all states, added up over the models.
        tie: Values of Q or of U up to this far apart were taken to be equal. Of several models, the greatest.
        models: The models, in their order.
    """

    def __init__(
        self,
        definitions: list[Definition],
        verdicts: dict[Subject, Verdict],
        scope: Scope,
        best: BestActions | None,
    ) -> None:
        self._definitions = definitions
        self._verdicts = verdicts
        self._scope = scope
        self._best = best  # Only a single model's is kept.
        self._actions = list(dict.fromkeys(action for action, _ in verdicts if action is not None))
        self._variables = [variable for action, variable in verdicts if action is None]
        self.models: tuple[Network | Model, ...] = tuple(definition.model for definition in definitions)
        self.checked, self.state_count, self.tie = scope
        self.thresholds: dict[tuple[str, str], int] = {}
        self.monotone: dict[str, int] = {}
        self.vacuous: dict[Subject, str] = {}
        for (action, variable), verdict in verdicts.items():
            direction = verdict.direction
            if direction is None:
                continue
            if action is None:
                self.monotone[variable] = direction
            else:
                self.thresholds[action, variable] = direction
            if direction == 0:
                self.vacuous[action, variable] = wording.vacuity(verdict)

    def __repr__(self) -> str:
        return wording.report(self._definitions, self._verdicts, self._scope)

    def counterexample(
        self, action: str | None, variable: str, direction: int | None = None
    ) -> Counterexample | None:
        """The smallest counterexample to a threshold, or None if that holds.

        The smallest is the one whose higher state has the least sum of values.

        Args:
            action: Its name, or None for the monotonicity of U.
            direction: 1 for the upward claim, or -1 for the downward one. By default there is a
                counterexample only if both fail, and it is to the upward one.
        """
        verdict = self._verdict(action, variable)
        if direction is None:
            return verdict.against(UP) if verdict.direction is None else None
        if direction not in (UP, DOWN):
            raise ValueError(f"direction must be 1, -1 or None, got {direction!r}")
        return verdict.against(direction)

    def table(self, action: str, variable: str) -> FloatArray:
        """One model's threshold, with an axis for each other variable, which that variable's values index.

        An upward or a vacuous threshold is the least value at which only this action is optimal, or `inf` if
        there is none below the cap. A downward one is the greatest, or `-inf`. It is NaN where there is no
        state that allows the action, or where the cap decides.
        """
        verdict = self._verdict(one_of("action", action, self._actions), variable)
        if self._best is None:
            raise ValueError(
                f"a table is of one model, and these are {len(self.models)}: give find_structure just one"
            )
        if verdict.direction is None:
            raise ValueError(f"there is no table, as {wording.sentence((action, variable), verdict)}")
        shape = [values[-1] + 1 for values in self._definitions[0].variables.values()]
        column = self._variables.index(variable)
        shape[column] = 1
        if not fits(8 * np.prod(shape, dtype=np.float64)):
            raise TooLarge("a table that the other variables' values index is too large: lower their ranges")
        thresholds = self._best.thresholds(self._actions.index(action), column, verdict.direction or UP)
        cells = np.insert(self._best.lines[column].others, column, 0, axis=1)
        table = np.full(shape, np.nan)
        table[tuple(cells.T)] = thresholds
        return table.squeeze(column)

    def _verdict(self, action: str | None, variable: str) -> Verdict:
        if action is not None:
            one_of("action", action, self._actions)
        return self._verdicts[action, one_of("variable", variable, self._variables)]
