"""The compiled listing gives what Python gives, or steps aside."""

import functools
import math
import random
from dataclasses import dataclass
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from gossip_env import MODELS, Model, Network
from gossip_env.models import BatteryGossip, Harvesting
from gossip_env.models.definition import Definition
from oracle.law.listing import listing_of
from oracle.law.search import python_search
from oracle.law.traced import search
from oracle.law.traced.program import Untraceable

pytestmark = pytest.mark.slow  # It compiles the kernels.

TABLE = [3, 1, 4, 1, 5]
LOOKUP = {0: 2.5, 1: 7}
THIRD = Fraction(1, 3)
INFINITY = math.inf


@functools.cache
def cached(value):
    return value


def guarded_ratio(value):
    try:
        return 1 / value
    except ZeroDivisionError:
        return 9


@dataclass(frozen=True)
class Formulas(Model):
    """A walk on a grid, whose cost, mask and jump are Python expressions in x and y."""

    cost: str = "x + y"
    mask: str = "True"
    jump: str = "0"
    side: int = 12

    actions = ("walk", "jump")

    @property
    def variables(self):
        return {"x": range(self.side), "y": range(3, 3 + 2 * self.side, 2)}

    @property
    def start(self):
        return 2, 5

    def value(self, formula, state):
        return eval(compiled(formula), globals(), dict(zip("xy", state, strict=True)))

    def allowed(self, state, action):
        return bool(self.value(self.mask, state))

    def step(self, state, action, rng):
        x, y = state
        if action:
            x = self.value(self.jump, state) // 1 % self.side
        elif rng.bernoulli(0.25):
            x = (x + 1) % self.side
        else:
            y = 3 + (y - 3 + 2 * rng.categorical([0.5, 0, 0.5]) + 2) % (2 * self.side)
        return [x, y], self.value(self.cost, state)


@functools.cache
def compiled(formula):
    return compile(formula, "<formula>", "eval")


def any_room(*_):
    return None


def traced(model, **limits):
    """With no comparison to Python, which would hide a fault of the tracing's."""
    with mock.patch.multiple(search, FEWEST_COMBINATIONS=0, agrees_with_python=lambda *_: True, **limits):
        return search.traced_search(Definition(model), any_room)


def assert_as_in_python(found, model):
    expected = python_search(Definition(model), any_room)
    np.testing.assert_array_equal(found.states, expected.states)
    np.testing.assert_array_equal(found.allowed, expected.allowed)
    np.testing.assert_allclose(found.costs, expected.costs, rtol=1e-13, atol=1e-13)
    np.testing.assert_array_equal(found.transitions.indptr, expected.transitions.indptr)
    np.testing.assert_array_equal(found.transitions.indices, expected.transitions.indices)
    np.testing.assert_allclose(found.transitions.data, expected.transitions.data, rtol=1e-13)


def joined(parts):
    pairs = st.sampled_from(
        [
            *(
                f"({{}} {sign} {{}})"
                for sign in ("+", "-", "*", "<", "<=", ">", ">=", "==", "!=", "and", "or")
            ),
            *(f"({{}} {sign} (abs({{}}) + 1))" for sign in ("/", "//", "%")),
            "({} % -(abs({}) + 1))",
            "min({}, {})",
            "max({}, {})",
            "({} if x % 3 else {})",
            "(int({}) & int({}))",
        ]
    )
    singles = st.sampled_from(
        ["(-{})", "(not {})", "round({})", "TABLE[int({}) % 5]", "(min(abs({}), 9) ** 2)"]
    )
    return st.builds(str.format, pairs, parts, parts) | st.builds(str.format, singles, parts)


formulas = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "0", "1", "7", "(-3)", "0.5"]), joined, max_leaves=6
)


@given(formulas, formulas, formulas)
@settings(max_examples=150, deadline=None)
def test_any_arithmetic_is_listed_as_in_python(cost, mask, jump):
    model = Formulas(cost, mask, jump, side=6)
    assert_as_in_python(traced(model)[0], model)


@pytest.mark.parametrize(
    "cost",
    [
        "math.exp(0.1 * x)",
        "np.log1p(x) + np.minimum(y, 9)",
        "np.array([x, y]).sum()",
        "np.float64(0.3) * x + np.int64(2) * y",
        "float(np.float32(0.1) * x)",
        "float(THIRD * x)",
        "LOOKUP.get(x, -1)",
        "len([0] * x) + len(f'{y}') + len(range(x))",
        "sorted((x, y - 5, 4))[1] + sum((x, y))",
        "(x in (1, 5)) + (y in range(7, 12)) + (y in {9, 11})",
        "x.bit_length() + divmod(y, 4)[1] + (1 << x)",
        "x if isinstance(x, int) and y > 9 else -x",
        "min(x, INFINITY) + (x < math.nan) + (x >= math.nan)",
        "0.9**x + (x + 1) ** -2 + x**0.5",
        "cached(x) + y",
        "(3**40 * x + 1) % 7",
    ],
)
def test_pythons_idioms_are_listed_as_in_python(cost):
    model = Formulas(cost)
    assert_as_in_python(traced(model)[0], model)


@pytest.mark.parametrize(
    "model",
    [
        *(MODELS[name] for name in ("harvesting", "fading", "incorrect", "harq", "gossip-battery")),
        BatteryGossip(Network(receivers=3, topology="ring", v_max=4, penalty="square"), capacity=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_shipped_model_is_listed_as_in_python(model):
    assert_as_in_python(traced(model, FREE_TRACES=1_000)[0], model)


def test_the_traces_do_not_grow_with_the_ranges():
    _, few = traced(Harvesting(capacity=5, v_max=20))
    _, many = traced(Harvesting(capacity=50, v_max=200))
    assert len(many) == len(few)


@pytest.mark.parametrize(
    "cost",
    [
        "(x * 2**50 * 2**10 + 1) % 3",  # Past the floats' whole numbers.
        "guarded_ratio(x - 40)",
        "x if type(x) is int else 0",
        "hash((x, y)) % 5",
    ],
)
def test_what_tracing_cannot_do_is_left_to_python(cost):
    model = Formulas(cost, side=100)
    with pytest.raises(Untraceable):
        search.traced_search(Definition(model), any_room)
    states = oracle.all_states(model).tolist()
    expected = [model.value(cost, state) for state in states]
    np.testing.assert_allclose(oracle.sparse_model(model).costs[:, 0], expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost": "1 / (x - 70)"}, r"state \(x=70, .*ZeroDivisionError"),
        ({"cost": "INFINITY if x == 70 else 0"}, r"state \(x=70, .*finite number"),
        ({"cost": "x + (x == 70 and random.random() < 0)"}, r"state \(x=70, .*global random generator"),
    ],
)
def test_a_mistake_in_a_few_states_of_a_large_model_is_named(changes, message):
    random.seed(0)
    with pytest.raises(ValueError, match=message):
        oracle.solve(Formulas(**changes, side=100))


@pytest.mark.parametrize(
    "cost", [lambda x, y: x is y, lambda x, y: max(x, y) is y, lambda x, y: type(x) is int and x + y == 77]
)
def test_code_that_could_tell_a_traced_number_from_a_plain_one_is_left_to_python(cost):
    class Identity(Formulas):
        def step(self, state, action, rng):
            return super().step(state, action, rng)[0], cost(*state)

    expected = [cost(*state) for state in oracle.all_states(Identity(side=100)).tolist()]
    np.testing.assert_allclose(oracle.sparse_model(Identity(side=100)).costs[:, 0], expected)


def test_a_value_out_of_range_far_from_the_start_is_named():
    class Overflowing(Harvesting):
        def step(self, state, action, rng):
            return (state[0] + 1, 0), 0

    with pytest.raises(ValueError, match=r"state \(age=20000, battery=0\).*got 20001"):
        oracle.solve(Overflowing(v_max=20_000))


def test_the_compiled_listing_stops_at_the_stated_size(monkeypatch):
    monkeypatch.setattr("oracle.law.listing.MOST_STATES", 50_000)
    with pytest.raises(oracle.TooLarge, match="over 50,000 states"):
        oracle.solve(Harvesting(capacity=1_000, v_max=1_000))


def test_a_score_lists_more_unasked_if_that_is_compiled(monkeypatch):
    monkeypatch.setattr("oracle.law.listing.UNASKED_TRANSITIONS", 40_000)
    assert len(listing_of(Formulas(side=200), asked=False).states) == 40_000
    with pytest.raises(oracle.TooLarge, match="would take long"):
        listing_of(Formulas("hash((x, y)) % 5", side=200), asked=False)


def test_the_listing_stops_when_memory_is_short(monkeypatch):
    monkeypatch.setattr("oracle.law.listing.fits", lambda needed: needed < 10**6)
    with pytest.raises(oracle.TooLarge, match="fill the memory"):
        oracle.solve(Harvesting(capacity=1_000, v_max=1_000))
