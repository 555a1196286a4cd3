import subprocess

import pytest

from tests.test_experiments.project import GOSSIP, HELD_AGENT, HELPER, SUITE


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """A user's folder, with the suite's results from one worker in `reference`."""
    pytest.importorskip("torch")
    folder = tmp_path_factory.mktemp("project")
    for name, text in {"suite.toml": SUITE, "held_agent.py": HELD_AGENT, "held_helper.py": HELPER}.items():
        (folder / name).write_text(text)
    subprocess.run(
        [*GOSSIP, "benchmark", "suite.toml", "--out", "reference", "--workers", "1"], cwd=folder, check=True
    )
    return folder
