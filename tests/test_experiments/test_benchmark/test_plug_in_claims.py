"""With limited feedback threshold-pg runs plug-in, and no table or picture may hide that."""

import json
from pathlib import Path

import pytest

from experiments import compare_results, read_results, run_benchmark
from experiments.benchmark.outcome import Outcome
from experiments.benchmark.storage.manifest import claim_folder
from experiments.benchmark.storage.store import save_outcome
from experiments.benchmark.suite_toml import read_suite


def suite_of(agent, *scenarios):
    return {"scenarios": list(scenarios), "agents": [agent], "seeds": 1, "steps": 1_000}


def stored(folder, suite):
    """A finished folder with made-up scores."""
    plan = read_suite(suite)
    row = {"steps": 1_000, "steps_used": 1_000, "wall_time": 1.0, "method": "simulated"}
    row |= {"average_cost": 6.0, "optimal_cost": 5.0, "gap": 0.2, "cost_low": 5.9, "cost_high": 6.1}
    with claim_folder(folder, plan, {}, ()):
        for job in plan.jobs:
            save_outcome(folder, job, Outcome([row]))
    return folder


def test_tables_and_pictures_say_where_threshold_pg_ran_plug_in(tmp_path):
    results = read_results(stored(tmp_path, suite_of("threshold-pg", "default", "default-none")))
    assert [table.rows[1][0] for table in results._tables()] == [
        "threshold-pg (simulated)",
        "threshold-pg (runs plug-in, model-based, simulated)",
        "threshold-pg (runs plug-in with limited feedback, model-based, simulated)",
    ]
    legend = [text.get_text() for text in results.plot().legends[0].get_texts()]
    assert legend == ["ThresholdPG", "threshold-pg (runs plug-in)"]
    assert results.plot_ladder().axes[0].get_yticklabels()[0].get_text() == "threshold-pg (runs plug-in)"
    assert "no threshold and no policy gradient" in results._repr_markdown_()
    assert {row["agent"] for row in results.rows} == {"threshold-pg"}


@pytest.mark.slow
def test_a_folder_that_was_begun_as_threshold_pg_goes_on_and_keeps_its_runs(tmp_path):
    folder = stored(tmp_path, suite_of("threshold-pg", "default-none"))
    results = run_benchmark(suite_of("plug-in", "default-none"), folder, workers=1, progress_bar=False)
    assert [(row["agent"], row["average_cost"]) for row in results.rows] == [("threshold-pg", 6.0)]


def test_with_full_feedback_the_two_never_stand_for_each_other(tmp_path):
    folder = stored(tmp_path, suite_of("threshold-pg", "default"))
    with pytest.raises(ValueError, match="threshold-pg is gone"):
        run_benchmark(suite_of("plug-in", "default"), folder, workers=1, progress_bar=False)


def test_the_manifest_has_the_defaults_that_plug_in_had(tmp_path):
    manifest = json.loads(
        Path(stored(tmp_path, suite_of("plug-in", "default-none")), "manifest.json").read_text()
    )
    assert manifest["defaults"]["plug-in"]["with limited feedback"]["exploration"] == 0.03


def test_the_published_runs_are_plug_ins_and_their_earlier_name_still_chooses_them():
    results = compare_results(published="feedback", agents="threshold-pg")
    assert {row["agent"] for row in results.rows} == {"plug-in"}
