"""Other MDP solvers, run on sparse matrices or on a model's text, for `gossip speed` to compare with.

Each function prepares a solver's input and returns a `Trial`: a function that solves once, and returns the
seconds that this took and the answer. Preparing is not timed.
"""

import multiprocessing
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from experiments.speed.timing import Trial, timed
from oracle import SparseModel


def scipy_rvi(model: SparseModel, tol: float) -> Trial:
    """Textbook relative value iteration, U ← min_a (c_a + P_a U). The answer is the optimal average cost."""
    costs = np.ascontiguousarray(model.costs.T)

    def solve() -> float:
        values = np.zeros(len(model.states))
        while True:
            updated = np.min(
                [cost + matrix @ values for cost, matrix in zip(costs, model.transitions, strict=True)],
                axis=0,
            )
            change = updated - values
            values = updated - updated[0]
            if np.ptp(change) <= tol:
                return float(change.max() + change.min()) / 2

    return timed(solve)


def mdpsolver_trials(model: SparseModel, tol: float) -> dict[str, Trial]:
    """A trial for each algorithm that takes the average criterion. The answer is its policy."""
    import mdpsolver

    def by_state(pick: Callable[[sparse.csr_array], Any]) -> list[list[Any]]:
        flat = [(pick(matrix), matrix.indptr.tolist()) for matrix in model.transitions]
        return [[values[rows[s] : rows[s + 1]] for values, rows in flat] for s in range(len(model.states))]

    rewards = (-model.costs).tolist()
    chances = by_state(lambda m: m.data.tolist())
    columns = by_state(lambda m: m.indices.tolist())

    def trial(algorithm: str, parallel: bool) -> Trial:
        def run() -> tuple[float, object]:
            solver = mdpsolver.model()  # A used one would start from its last answer.
            solver.mdp(rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
            solver.solve(algorithm=algorithm, tolerance=tol, criterion="average", parallel=parallel)
            return solver.getRuntime() / 1e3, np.array(solver.getPolicy())

        return run

    return {
        f"mdpsolver ({algorithm}{', parallel' if parallel else ''})": trial(algorithm, parallel)
        for algorithm, parallel in product(("vi", "mpi", "pi"), (True, False))
    }


def storm(model: SparseModel) -> Trial:
    """The model checker Storm, at its default precision. The answer is the optimal average cost."""
    import stormpy

    count, actions = model.costs.shape
    by_state = sparse.vstack(model.transitions, format="csr")[
        np.arange(count * actions).reshape(actions, count).T.ravel()
    ].tocoo()
    builder = stormpy.datastructures.SparseMatrixBuilder(force_dimensions=False, has_custom_row_grouping=True)
    builder.add_next_values(
        by_state.row.tolist(),
        by_state.col.tolist(),
        by_state.data.tolist(),
        list(range(0, count * actions, actions)),
    )
    labels = stormpy.models.StateLabeling(count)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    costs = stormpy.models.SparseRewardModel(optional_state_action_reward_vector=model.costs.ravel().tolist())
    parts = stormpy.models.SparseModelComponents(
        transition_matrix=builder.build(), state_labeling=labels, reward_models={"cost": costs}
    )
    process, question = stormpy.models.SparseMdp(parts), stormpy.parse_properties("Rmin=? [LRA]")[0]
    return timed(lambda: stormpy.model_checking(process, question, only_initial_states=True).get_value(0))


def storm_from_text(text: str) -> Trial:
    """Storm from a model's text in PRISM's language: it parses it, lists its states, and solves it."""
    import stormpy

    def solve(path: Path) -> float:
        program = stormpy.parse_prism_program(str(path))
        questions = stormpy.parse_properties("Rmin=? [LRA]", program)
        process = stormpy.build_model(program, questions)
        return float(stormpy.model_checking(process, questions[0], only_initial_states=True).get_value(0))

    def trial() -> tuple[float, Any]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.prism")
            path.write_text(text)
            return timed(lambda: solve(path))()

    return trial


def storm_within(text: str, seconds: float) -> tuple[float, float] | None:
    """The result of `storm_from_text`'s trial, or None if it takes longer. It runs in another process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(_load_storm)  # Starting does not count.
        try:
            return pool.apply_async(_run_storm, (text,)).get(seconds)
        except multiprocessing.TimeoutError:
            return None


def _load_storm() -> None:
    storm_from_text("")


def _run_storm(text: str) -> tuple[float, float]:
    return storm_from_text(text)()
