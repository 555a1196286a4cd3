import gc
import os
import re
import signal
from importlib.util import find_spec

import pytest
from hypothesis import HealthCheck, settings

from experiments.cli.app import COMPILING, main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


NEEDS_TORCH = re.compile(r"(No module named '|metadata was found for )(torch|stable.baselines3|sb3_contrib)")


def skipped_without_torch(report):
    """In an install without torch, as for the second Python, what fails for want of it is skipped."""
    if report.failed and find_spec("torch") is None and NEEDS_TORCH.search(str(report.longrepr)):
        report.outcome = "skipped"
        report.longrepr = (report.fspath, 0, "needs torch")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return skipped_without_torch((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return skipped_without_torch((yield))


def pytest_configure():
    gc.set_threshold(50_000)
    # A shell's background job ignores Ctrl-C, and so would the commands that some tests send it to.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """torch and numba leave a million objects, which every collection of garbage would walk through."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def an_empty_cache(tmp_path_factory):
    """One for all processes of this run, so that each plan and bound is made once."""
    own = tmp_path_factory.getbasetemp()
    os.environ["GOSSIP_ENV_CACHE"] = str(
        (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"
    )


@pytest.fixture
def rough_plans(monkeypatch, tmp_path):
    """Planning with a fraction of its play, in a cache of its own, for tests of what is done with a plan."""
    monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("oracle.planner.fitting.ROUNDS", 8)
    monkeypatch.setattr("oracle.planner.planning.SCORED_SLOTS", 200)
    monkeypatch.setattr("oracle.planner.events.planning.SCORED_EVENTS", 200)


@pytest.fixture
def hasty_yardsticks(rough_plans, monkeypatch):
    """With all searches cut short, for tests in which it does not matter how good a plan or a bound is."""
    short = {
        "planner.fitting.ROLLOUT_PAIRS": 8,
        "planner.fitting.STEPS": 3,
        "planner.beliefs.planning.ROUNDS": 2,
        "planner.beliefs.planning.WARM_UP": 5,
        "planner.beliefs.planning.SCORED_SLOTS": 50,
        "planner.planning.WARM_UP": 5,
        "planner.planning.TRIAL_SLOTS": 5,
        "bound.relaxing.TRIAL_CALLS": 2,
        "bound.relaxing.MOST_CALLS": 2,
    }
    for name, value in short.items():
        monkeypatch.setattr(f"oracle.{name}", value)
    for name in ("ROUGH", "TRIAL", "FINE"):
        monkeypatch.setattr(f"oracle.bound.splitting.{name}", (1, 0.01, 2))


@pytest.fixture
def gossip(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder. Returns status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        output, messages = capsys.readouterr()
        # Whether kernels are compiled depends on which tests ran before.
        return stop.value.code, output, messages.replace(f"{COMPILING}\n", "")

    return run
