import json
import math
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import oracle
from agents.registry import LEARNERS, default_settings
from experiments import compare_results, read_results
from experiments.benchmark.outcome import Outcome
from experiments.benchmark.running.run import run_job
from experiments.benchmark.storage.manifest import claim_folder
from experiments.benchmark.storage.store import save_outcome
from experiments.benchmark.suite_toml import find_suite, read_suite
from experiments.shipped import PUBLISHED, built_in_suites, published_suites
from gossip_env import SCENARIOS
from oracle.scoring.yardstick import Yardstick
from tests.test_agents.test_storage import DATA

DOCS = Path(__file__).parents[3] / "docs" / "results"
FILES_THAT_TELL = ("summary.md", "summary.tex", "comparison.json")


def folder_of(path, gap, used=1, fails=(), late=(), **suite):
    """Made-up runs, stored as the benchmark stores them. The seeds in `late` have only their last score."""
    plan = read_suite(
        {"scenarios": ["default"], "agents": ["q-learning"], "seeds": 2, "steps": 2_000, **suite}
    )
    with claim_folder(path, plan, {}, ()):
        for job in plan.jobs:
            score = {"average_cost": 4 * (1 + gap), "optimal_cost": 4.0, "gap": gap, "method": "exact"}
            rows = [
                {"steps": mark, "steps_used": used * mark, "wall_time": 1.0, **score}
                for mark in job.checkpoints[-1 if job.seed in late else 0 :]
            ]
            save_outcome(
                path, job, Outcome(error="Error: no") if (job.scenario, job.seed) in fails else Outcome(rows)
            )
    return path


def large_folder_of(path, costs, best_known, bound):
    """Made-up runs on hubs-30, against a yardstick of their day."""
    plan = read_suite({"scenarios": ["hubs-30"], "agents": list(costs), "seeds": 1, "steps": 1_000})
    with claim_folder(path, plan, {}, ()):
        for job in plan.jobs:
            cost = costs[job.entrant.label]
            steps = job.entrant.steps
            row = {"steps": steps, "steps_used": steps, "wall_time": 1.0, "method": "simulated"}
            row |= {"average_cost": cost, "cost_low": cost - 1, "cost_high": cost + 1}
            if best_known:
                row |= {"best_known_cost": best_known, "gap_to_best_known": cost / best_known - 1}
                row |= {"lower_bound": bound, "gap_at_most": cost / bound - 1}
            save_outcome(path, job, Outcome([row]))
    return path


def shown(results):
    return {(one["scenario"], one["agent"], one["steps"]): one["median_gap"] for one in results.summary}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(built_in_suites()) - {"default"}))
def test_a_published_suite_is_whole_and_from_todays_suite_and_defaults(name):
    results = compare_results(published=name)
    manifest = json.loads((PUBLISHED / name / "manifest.json").read_text())
    suite = read_suite(find_suite(name))
    assert results.failures == {}
    assert name in published_suites()
    assert [job.key for job, _ in results._runs] == [job.key for job in suite.jobs]
    assert manifest["defaults"] == {
        e.label: default_settings(e.agent) for e in suite.entrants if e.agent in LEARNERS
    }
    assert results._repr_markdown_().replace("####", "##") == (DOCS / name / "summary.md").read_text()


@pytest.mark.parametrize("command", ["benchmark", "compare"])
def test_the_help_names_every_suite_that_the_manual_has_results_of(gossip, command):
    words = re.findall(r"\w+", gossip(command, "--help")[1])
    assert [folder.name for folder in DOCS.iterdir() if folder.name not in words] == []


@pytest.mark.parametrize("name", ["networks", "large", "unequal"])
def test_no_published_cost_is_below_the_best_known(name):
    rows = [row for row in compare_results(published=name).rows if row["best_known_cost"] is not None]
    others = [row for row in rows if row["agent"] != "plug-in"]
    assert min(row["average_cost"] - row["best_known_cost"] for row in others) == 0
    # Plug-in is another fit of the planner, so it may tie with it, within the 0.1% of the planner's interval.
    assert min(row["gap_to_best_known"] for row in rows) > -0.001


def test_no_published_cost_with_limited_feedback_is_as_low_as_that_with_full_feedback():
    results = compare_results(published="feedback")
    ladders = results._ladders()
    assert list(ladders) == list(results.networks)
    for scenario, (*_, seeing) in ladders.items():
        assert min(row["cost_low"] for row in results.rows if row["scenario"] == scenario) > seeing.cost


@pytest.mark.slow
def test_a_folder_stands_beside_the_published_results_at_its_own_steps(gossip):
    networks = {"same": {"p": [0.8, 0.8], "penalty": list(range(21))}, "other": {"alpha": 0.4}}
    folder_of(
        Path("mine"),
        0.5,
        scenarios=["same", "other"],
        networks=networks,
        agents=["q-learning", "random"],
        steps=3_000,
    )
    status, output, _ = gossip("compare", "mine", "--published", "full", "--out", "both")
    table = pd.read_csv("both/summary.csv")
    ours = pd.DataFrame(compare_results(published="full").summary)
    assert status == 0
    assert set(table.scenario) == {"same"}
    assert set(table.steps) == {0, 1_000, 2_000}
    gaps = table[table.steps == 2_000].set_index("agent").median_gap
    expected = ours[(ours.scenario == "default") & (ours.steps == 2_000)].set_index("agent").median_gap
    assert gaps.to_dict() == pytest.approx({"q-learning (mine)": 0.5, **expected})
    for text in (output, Path("both/summary.md").read_text(), Path("both/summary.tex").read_text()):
        for note in (
            "mine: no equal network to compare with for other",
            "q-learning at 3,000 steps",
            "1,000,000 steps",
        ):
            assert note in text
    assert Path("both/curves.pdf").exists()
    assert list(table.agent).count("random") == 1


def test_a_network_of_the_same_name_is_compared_only_if_it_is_equal(tmp_path):
    a, b = (
        folder_of(tmp_path / name, 0.1, scenarios=["x"], networks={"x": {"c_s": c_s}})
        for name, c_s in (("a", 1), ("b", 2))
    )
    with pytest.raises(ValueError, match=r"no network is in two.*x \(in b it has another c_s\)"):
        compare_results(a, b)


def test_unequal_steps_are_never_in_one_table(tmp_path):
    a = folder_of(tmp_path / "a" / "out", 0.1)
    for name, changes in {"b": {"steps": 700}, "c": {"used": 2}}.items():
        results = compare_results(a, folder_of(tmp_path / name / "out", 0.2, **changes))
        assert set(shown(results).values()) == {0.1}
        assert len(results.left_out) == 1
        assert results.left_out[0].startswith(f"{name}/out: scores of q-learning at")


def test_a_folder_with_failed_runs_is_compared_and_its_agent_is_not_pooled(tmp_path):
    both = {"scenarios": ["default", "costly"]}
    results = compare_results(
        folder_of(tmp_path / "a", 0.1, **both), folder_of(tmp_path / "b", 0.2, fails=[("costly", 1)], **both)
    )
    assert results.failures == {"q-learning (b) on costly, seed 1": "Error: no"}
    assert shown(results)["costly", "q-learning (b)", 2_000] == 0.2
    assert {agent for scenario, agent, _ in shown(results) if scenario is None} == {"q-learning (a)"}
    assert re.search(r"Failed.*\n.*\nq-learning \(b\) +costly +1", str(results))


def test_an_agent_on_only_some_scenarios_is_not_pooled(tmp_path):
    suite = {"scenarios": ["default", "costly"], "agents": ["q-learning", "dqn"], "only": {"dqn": "costly"}}
    results = read_results(folder_of(tmp_path, 0.1, **suite))
    assert {key[0] for key in shown(results) if key[1] == "dqn"} == {"costly"}
    assert results.failures == {}
    assert (None, "q-learning", 1_000) in shown(results)


def test_the_axis_fits_curves_that_all_lie_high(tmp_path):
    low, high = read_results(folder_of(tmp_path, 0.4)).plot().axes[0].get_ylim()
    assert 10 < low < 40 < high < 100


def test_a_comparison_replaces_only_an_earlier_one(gossip):
    folder_of(Path("mine"), 0.1)
    Path("summary.md").write_text("my own")
    for out in ("mine", "."):
        status, _, messages = gossip("compare", "mine", "--out", out)
        assert status == 2
        assert "choose another --out" in messages
    assert [gossip("compare", "mine")[0] for _ in range(2)] == [0, 0]
    assert "not the result folder" in gossip("compare", "results/comparison")[2]
    assert "did you mean" in gossip("compare", "mine", "--published", "ful")[2].lower()


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_released_folder_opens_from_its_runs_or_its_table_ready_for_pandas(version, tmp_path):
    shutil.copytree(DATA / f"results-{version}", tmp_path, dirs_exist_ok=True)
    table = pd.read_csv(tmp_path / "results.csv")
    from_runs = read_results(tmp_path)
    steps = table.steps.max()
    shutil.rmtree(tmp_path / "runs")
    table.to_csv(tmp_path / "results.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    for results in (from_runs, read_results(tmp_path)):
        rows = pd.DataFrame(results.rows)
        assert rows[["agent", "seed", "steps"]].equals(table[["agent", "seed", "steps"]])
        assert list(rows.average_cost) == pytest.approx(list(table.average_cost))
        curves = pd.DataFrame(results.curves).set_index(["scenario", "agent", "steps"])
        last = table[(table.scenario == "mine") & (table.agent == "q-learning") & (table.steps == steps)]
        assert curves.gap["mine", "q-learning", steps] == pytest.approx(last.gap.mean())
        assert math.isnan(curves.low["mine", "q-learning", steps])


@pytest.mark.slow
def test_a_baseline_that_several_folders_have_is_one_agent_on_all_their_networks(tmp_path):
    agents = ["q-learning", "random"]
    names = ["default", "costly", "relay"]
    first = folder_of(tmp_path / "a", 0.5, scenarios=names[:2], agents=agents, fails=[("costly", 0)])
    second = folder_of(tmp_path / "b", 0.5, scenarios=names, agents=agents)
    results = compare_results(first, second, published="full")
    assert {key[:2] for key in shown(results) if key[1].startswith("random")} == {
        (name, "random") for name in (*names, None)
    }


@pytest.mark.slow
@pytest.mark.parametrize(("best_known", "had"), [(102.53, "best known cost 102.530"), (None, "none")])
def test_an_old_folder_and_a_new_one_are_put_on_todays_yardstick(best_known, had, tmp_path):
    best = oracle.plan(SCENARIOS["hubs-30"]).average_cost
    bound = oracle.lower_bound(SCENARIOS["hubs-30"])
    old = large_folder_of(tmp_path / "old", {"threshold-pg": 101, "planner": 102.53}, best_known, 10.8)
    new = large_folder_of(tmp_path / "new", {"threshold-pg": 97, "planner": best}, best, bound)
    before = {path: path.read_bytes() for path in old.rglob("*.json")}
    for folders in ((old, new), (new, old)):
        results = compare_results(*folders, out=tmp_path / "both")
        for table in (pd.DataFrame(results.rows), pd.DataFrame(results.summary)):
            assert set(table.best_known_cost) == {best}
            assert set(table.lower_bound) == {bound}
            assert table.set_index("agent").gap_to_best_known.to_dict() == pytest.approx(
                {"threshold-pg (old)": 101 / best - 1, "threshold-pg (new)": 97 / best - 1, "planner": 0}
            )
        (note,) = results.rebased
        assert note.startswith(f"old: hubs-30 had {had}")
        assert f"now has best known cost {best:.3f}" in note
        for text in (str(results), *((tmp_path / "both" / name).read_text() for name in FILES_THAT_TELL)):
            assert note in text
    assert compare_results(old).summary[0]["gap_at_most"] == pytest.approx(101 / bound - 1)
    assert before == {path: path.read_bytes() for path in old.rglob("*.json")}


def test_without_a_plan_in_reach_the_folders_best_cost_serves_for_all(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.benchmark.reports.rebasing.yardstick_of", lambda *_, **__: Yardstick())
    results = compare_results(
        large_folder_of(tmp_path / "a", {"threshold-pg": 101}, 99, 10),
        large_folder_of(tmp_path / "b", {"threshold-pg": 101}, 100, 50),
    )
    assert {(row["best_known_cost"], row["lower_bound"]) for row in results.rows} == {(99, 50)}


@pytest.mark.slow
def test_the_planners_own_row_is_the_best_known_cost():
    (job,) = read_suite({"scenarios": ["ring-10"], "agents": ["planner"]}).jobs
    (row,) = run_job(job, print).rows
    assert row["cost_low"] < row["average_cost"] == row["best_known_cost"] < row["cost_high"]
    assert row["gap_to_best_known"] == 0


@pytest.mark.parametrize("alone", [True, False])
def test_a_checkpoint_that_some_seeds_lack_is_left_out_with_those_seeds_named(alone, tmp_path):
    patchy = folder_of(tmp_path / "a", 0.1, seeds=4, late=[1, 3])
    results = read_results(patchy) if alone else compare_results(patchy, folder_of(tmp_path / "b", 0.2))
    assert {steps for (_, _, steps), gap in shown(results).items() if gap == 0.1} == {2_000}
    assert re.search(r"Left out\n.*\n.*q-learning.* 1,000 steps.*seeds 1, 3", str(results))


@pytest.mark.parametrize("column", ["steps", "steps_used"])
@pytest.mark.parametrize("cell", ["1,000", "1.000", "1\u00a0000"])
def test_a_count_with_a_mark_between_thousands_is_named(column, cell, tmp_path):
    shutil.copy(DATA / "results-v2" / "manifest.json", tmp_path)
    table = pd.read_csv(DATA / "results-v2" / "results.csv", dtype=str)
    table.loc[0, column] = cell
    table.to_csv(tmp_path / "results.csv", index=False)
    with pytest.raises(ValueError, match=re.escape(f"results.csv, line 2: {column} is {cell!r}")):
        read_results(tmp_path)


def test_an_agent_that_took_no_steps_is_drawn_as_a_level_line(tmp_path):
    (line,) = read_results(folder_of(tmp_path, 0.1, used=0, steps=1_000)).plot().axes[0].lines
    assert list(line.get_xdata()) == [0, 1]
    assert list(line.get_ydata()) == pytest.approx([10, 10])


@pytest.mark.slow
def test_a_comparison_shows_only_the_agents_that_are_asked_for(gossip):
    folder_of(Path("mine"), 0.1, agents=["Mine"], settings={"Mine": {"agent": "q-learning"}})
    command = "compare", "mine", "--published", "full", "--agents"
    summaries = json.loads(gossip(*command, "Mine,ppo,random", "--json")[1])["summaries"]
    assert {one["agent"] for one in summaries} == {"Mine", "ppo", "random"}
    status, _, message = gossip(*command, "Mine,threshold")
    assert status == 2
    assert "threshold-pg" in message
