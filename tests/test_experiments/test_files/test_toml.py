import pytest

from experiments import read_network
from experiments.benchmark.suite_toml import find_suite, read_suite
from gossip_env import Network
from tests.test_agents.test_storage import DATA

PLAIN = (DATA / "network.toml").read_text()
SUITE = 'scenarios = ["default"]\nagents = ["q-learning", "random"]\n'


def written(folder, content):
    (folder / "file.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "file.toml"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        ("# réseau\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", ";\n"),
        PLAIN.replace(" ", "\t"),
        PLAIN.replace(" ", "\u00a0"),
        PLAIN.replace("12", "12.0"),
        PLAIN.upper(),
        PLAIN.replace("_", " "),
        "My network, second try\n\n" + "\n\n".join(PLAIN.splitlines()[::-1]),
    ],
    ids=range(13),
)
@pytest.mark.filterwarnings("ignore:.*as a title")
def test_any_way_of_saving_a_network_reads_the_same(content, tmp_path):
    assert read_network(written(tmp_path, content)) == Network(0.3, (0.9, 0.2), 0.4, 1.5, 3, 12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("p = 0.5\nalhpa = 0.3", "line 2: unknown key 'alhpa'. Did you mean 'alpha'"),
        ("p = 0.5\n\nalpha = 1.3", "line 3: alpha must be"),
        ("p = 0.5\nalpha = 0,3", "line 2: .*decimal point"),
        ("p = [0,9, 0,2]", r"line 1: p\[1\] must be"),
        ("v_max = 9\nV_MAX = 8", "v_max is given twice"),
        ("v max: 12\np = 0.5", "line 1"),
        ("topolgy: ring\np = 0.5", "line 1"),
        ("c tx 9\np = 0.5", "line 1"),
        ("alpha: 0.3\np = 0.5", "line 1"),
        ("topology ring\np = 0.5", "line 1"),
        ("scenario costly\np = 0.5", "line 1"),
        ("[network]\nalpha = 0.3", "line 1: unknown key 'network'"),
        ('p = 0.5\nscenario = "é"'.encode("cp1252"), "line 2: this is not UTF-8"),
        ("", "no `key = value` line"),
    ],
)
def test_a_mistake_in_a_network_is_told_with_file_line_and_cause(content, message, tmp_path):
    with pytest.raises(ValueError, match=rf"file\.toml.*{message}"):
        read_network(written(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SUITE + "seed = 3", "line 3: unknown key 'seed'. Did you mean 'seeds'"),
        (SUITE + "steps = 0", "line 3: steps must be"),
        (SUITE.replace("default", "defualt"), "line 1: .*Did you mean 'default'"),
        (SUITE.replace("random", "pp0"), "line 2: .*Did you mean 'ppo'"),
        (SUITE.replace("random", "q-learning"), "line 2: .*twice"),
        (SUITE.replace("random", "nowhere:make"), "line 2: cannot load nowhere:make"),
        (SUITE + "[settings.q-learning]\nexplore = 0.1", "line 4: .*Did you mean 'exploration'"),
        (SUITE + "[settings.q-learning]\nexploration = 7", "line 4: exploration must be"),
        (SUITE + "[settings.qlearning]\nexploration = 0.1", "line 3: .*Did you mean 'q-learning'"),
        (SUITE + "[networks.a]\np = 0.5\n[networks.b]\np = 5", "line 6: p must be"),
        (SUITE + "[networks.default]\np = 0.5", "line 3: default is a built-in scenario"),
        ('scenarios = ["default"]', "agents must list"),
    ],
)
def test_a_mistake_in_a_suite_is_told_with_file_line_and_cause(content, message, tmp_path):
    with pytest.raises(ValueError, match=rf"file\.toml.*{message}"):
        read_suite(written(tmp_path, content))


def test_a_skipped_title_is_told_of(tmp_path):
    with pytest.warns(UserWarning, match="line 1: skipped 'Second try' as a title"):
        read_network(written(tmp_path, "Second try\n" + PLAIN))


def test_a_suite_stands_for_its_runs(tmp_path):
    text = SUITE + "seeds = 2.0\nsteps = 6000\nfirst_seed = 7\n[settings.q-learning]\nSteps = 3000"
    runs = [
        (job.entrant.label, job.seed, job.checkpoints) for job in read_suite(written(tmp_path, text)).jobs
    ]
    assert runs == [
        ("q-learning", 7, (1000, 2000, 3000)),
        ("q-learning", 8, (1000, 2000, 3000)),
        ("random", 7, (0,)),
    ]


def test_the_built_in_suites_are_read():
    runs = [len(read_suite(find_suite(name)).jobs) for name in ("default", "full", "networks")]
    assert runs == [2 * 5 + 5, 9 * (5 * 10 + 2 * 5 + 5), 6 * (5 + 6) + 2 * 2 * 5]
