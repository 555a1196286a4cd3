import os
import warnings

import pytest
from hypothesis import HealthCheck, settings

import oracle
from experiments.cli.app import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def an_empty_cache(tmp_path_factory):
    os.environ["GOSSIP_ENV_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def small_caps_are_deliberate():
    warnings.simplefilter("ignore", oracle.CapWarning)


@pytest.fixture
def gossip(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder. Returns status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
