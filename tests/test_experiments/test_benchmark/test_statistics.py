import math

import numpy as np
import pytest
from scipy import stats

from experiments.benchmark.reports.statistics import interquartile_mean, steps_to_reach, stratified_interval
from experiments.benchmark.reports.summary import summarise
from experiments.benchmark.reports.tables import build_tables
from experiments.benchmark.reports.typesetting import as_markdown
from experiments.benchmark.suite import Entrant, Job
from gossip_env import Network


def test_the_interval_is_scipys_bootstrap_with_a_sample_for_each_stratum():
    strata = np.random.default_rng(0).exponential([[1], [2], [5]], (3, 10))
    peer = stats.bootstrap(
        tuple(strata),
        lambda *parts, axis: interquartile_mean(np.concatenate(parts, axis), axis),
        method="percentile",
        confidence_level=1 - 2 * stats.norm.cdf(np.sqrt(10 / 9) * stats.t.ppf(0.025, 27)),
        rng=1,
    )
    assert stratified_interval(strata) == pytest.approx(tuple(peer.confidence_interval), rel=0.04)


@pytest.mark.parametrize("count", range(1, 10))
def test_the_interquartile_mean_is_scipys(count):
    values = np.random.default_rng(count).normal(size=(count, 3))
    assert interquartile_mean(values, axis=0) == pytest.approx(stats.trim_mean(values, 0.25))


def test_differences_between_strata_do_not_widen_the_interval():
    assert stratified_interval([[1] * 5, [9] * 5]) == (5, 5)


def test_there_is_no_interval_under_five_runs():
    assert math.isnan(stratified_interval([[1, 2, 3, 4], range(9)])[0])


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 5), (1, 10), (9, 5)])
def test_the_interval_covers_about_as_often_as_it_says(shape):
    rng = np.random.default_rng(0)
    true = interquartile_mean(rng.lognormal(size=10**6))
    intervals = [stratified_interval(rng.lognormal(size=shape)) for _ in range(400)]
    assert 0.92 <= np.mean([low <= true <= high for low, high in intervals]) <= 0.985


def test_the_goal_counts_from_when_a_run_stays_there():
    assert steps_to_reach([1, 2, 3, 4], [0.001, 0.02, 0.01, 0.005], 0.01) == 3
    assert steps_to_reach([1, 2], [0.001, 0.02], 0.01) == math.inf


def test_a_summary_counts_a_trapped_run_both_ways():
    def run(seed, *gaps, **last):
        rows = [
            {
                "steps": steps,
                "steps_used": steps,
                "method": "exact",
                "gap": gap,
                "average_cost": 4 * (1 + gap),
                "optimal_cost": 4,
                "wall_time": seed,
            }
            for steps, gap in zip((10, 20), gaps, strict=True)
        ]
        return Job("s", Network(), Entrant("a", "ppo", {}, 3, 20, 1), seed, (10, 20)), [
            rows[0],
            rows[1] | last,
        ]

    summaries = summarise(
        [run(0, 0.005, 0.002), run(1, 0.5, 0.004), run(2, 1, 9, trapped=True, cost_before_trap=4.12)]
    )
    last = summaries[-1]
    assert last.median_gap == 0.004
    assert last.worst_gap == 9
    assert last.steps_to_goal == 20
    assert last.wall_time == 1
    assert last.trapped == 1
    assert last.iqm_gap == pytest.approx(3.002)
    assert last.iqm_before_trap == pytest.approx(0.012)
    assert summaries[0].steps_to_goal == math.inf
    assert "1 (cost 4.1200 before, 40.000 in the limit)" in as_markdown(build_tables(summaries))


def test_an_agent_with_a_failed_run_is_not_pooled():
    row = {
        "steps": 1,
        "steps_used": 1,
        "method": "exact",
        "gap": 0,
        "average_cost": 4,
        "optimal_cost": 4,
        "wall_time": 0,
    }
    jobs = [
        Job(name, Network(), Entrant(label, "ppo", {}, 1, 1, 1), 0, (1,)) for label in "ab" for name in "xyz"
    ]
    summaries = summarise([(job, [row]) for job in jobs[:-1]], failed=jobs[-1:])
    assert [summary.agent for summary in summaries if summary.scenario is None] == ["a"]


@pytest.mark.parametrize("place", range(8))
def test_an_unknown_gap_is_never_trimmed_or_sorted_away(place):
    row = {"steps": 1, "steps_used": 1, "method": "exact", "average_cost": 4, "wall_time": 0}
    runs = [
        (
            Job("s", Network(), Entrant("a", "ppo", {}, 8, 1, 1), seed, (1,)),
            [row | {"gap": None if seed == place else seed}],
        )
        for seed in range(8)
    ]
    (summary,) = summarise(runs)
    assert np.isnan([summary.iqm_gap, summary.median_gap, summary.worst_gap]).all()
