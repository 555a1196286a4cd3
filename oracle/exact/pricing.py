"""The pricing step of column generation: the optimal policy when each action costs a price on top.

A network's tuned sweeps know one cost for all transmissions, and one for sampling. Any other prices, and all
those of a model, are added to the costs of a listing.
"""

import dataclasses
import warnings
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from gossip_env import Model, Network
from gossip_env.models.definition import Definition
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.chains.process import process_of
from oracle.errors import CapWarning, NoSingleOptimum, NotConverged
from oracle.exact.listed import solve_listing
from oracle.exact.rvi import MOST_ITERATIONS, rounding_error
from oracle.exact.solution import Solution, step_size
from oracle.exact.tables import new_values
from oracle.law.listing import Listing, listing_of
from oracle.law.matrices import sparse_model
from oracle.law.states import all_states
from oracle.law.units import cost_unit

MOST_SWEEPS = 20_000  # Of a network's RVI for one policy. Its lower bound holds even if it stops early.


class Response(NamedTuple):
    """A proven lower bound on the optimum with the prices, and a policy that is about that good.

    Attributes:
        actions: Shape (states,).
        rounding: How much too low the bound may be through rounding, where that is more than the tolerance.
    """

    lower: float
    actions: IntArray
    rounding: float = 0.0


class Pricing:
    """Solves one network or model at any `prices`, which have shape (actions,)."""

    def __init__(self, model: Network | Model) -> None:
        self.process = process_of(model)

    def best_response(self, prices: FloatArray, enough: float, tol: float) -> Response:
        """The optimum to within `tol`. It may stop as soon as the lower bound reaches `enough`."""
        model = self.process.model
        if isinstance(model, Network) and prices[0] == 0 and np.ptp(prices[1 : 1 + model.receivers]) == 0:
            return _by_tuned_sweeps(model, prices, enough, tol)
        return self._by_listing(self.listing.costs, prices, tol)

    def least_payment(self, prices: FloatArray, tol: float) -> Response:
        """The same if nothing costs anything but the prices."""
        return self._by_listing(np.zeros(self.listing.costs.shape), prices, tol)

    @cached_property
    def listing(self) -> Listing:
        model = self.process.model
        return _network_listing(model) if isinstance(model, Network) else listing_of(model)

    def _by_listing(self, costs: FloatArray, prices: FloatArray, tol: float) -> Response:
        listing = self.listing
        paid = np.where(listing.allowed, prices, prices[0])  # What is not allowed is played as action 0.
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CapWarning)  # Only the final mix's time at the cap matters.
                best = solve_listing(dataclasses.replace(listing, costs=costs + paid), tol, MOST_ITERATIONS)
        except NoSingleOptimum as error:
            if not prices.any():
                raise
            raise NoSingleOptimum(f"with a price on each limited action, {error}") from None
        except NotConverged:  # Its bounds include the prices, and would mislead.
            raise NotConverged(
                "the optimum with a price on each limited action was not found. That happens where some "
                "states cannot be left, or only very slowly"
            ) from None
        low, high = best.bounds
        return Response(low, best.q(listing.states).argmin(axis=1), high - low)


def _by_tuned_sweeps(network: Network, prices: FloatArray, enough: float, tol: float) -> Response:
    """Relative Value Iteration (RVI), from relative values U that are steep in the ages.

    Leaving the receivers at the cap is often nearly as good as the best policy, and from U = 0 RVI would need
    very many sweeps to prefer leaving the cap.
    """
    sampling = prices[-1] if network.samples else 0.0
    priced = dataclasses.replace(network, c_tx=network.c_tx + prices[1], c_s=network.c_s + sampling)
    slope = 10 * (priced.action_costs.sum() + cost_unit(network))
    states = all_states(network)
    values = new_values(priced, slope * states.sum(axis=1).astype(np.float64))
    sweeps = 0
    for low, high in islice(values.sweeps(step_size(priced)), MOST_SWEEPS):
        sweeps += 1
        if low >= enough or high - low <= max(tol, 2 * rounding_error(values, high)):
            break
    return Response(low, Solution(priced, (low, high), sweeps, values.finished()).policy(states))


def _network_listing(network: Network) -> Listing:
    """From its tuned law, which is far quicker than its `step`, and has all of `all_states`."""
    from scipy.sparse import vstack

    law = sparse_model(network)
    states, actions = law.costs.shape
    by_state = np.arange(states * actions).reshape(actions, states).T.ravel()
    transitions = vstack(law.transitions, format="csr")[by_state]
    allowed = np.ones(law.costs.shape, dtype=bool)
    return Listing(Definition(cast(Model, network)), law.states, allowed, law.costs, transitions)
