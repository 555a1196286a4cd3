from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import experiments
from gossip_env import Network
from tests.test_experiments.test_cli import as_json
from tests.test_gossip_env.test_network import PAIRS, PAW

TEXTS = [
    "0 1\n1 2\n1 3\n2 3\n",
    "# made by hand\n1\t2\n\n2\t3\n2\t4\n3\t4",
    "\ufeffsource;target\r\n1;2\r\n2;3\r\n2;4\r\n3;4\r\n;\r\n",
    "from,to\nd,a\na,b\na,c\nb,c\n",
    ",Source,Target\n0,0,1\n1,1,2\n2,1,3\n3,2,3\n",
    "0,,1\n1,,2\n1,,3\n2,,3\n",
    "u v\n0 1\n1 2\n1 3\n2 3\n",
    "0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n",
    "a,b,c,d\n0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n",
    "0,1,2,3\n0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n",
    ",0,1,2,3\n0,0,1,0,0\n1,1,0,1,1\n2,0,1,0,1\n3,0,1,1,0\n",
    '"b" "a" "c" "d"\n"a" 1 0 0 0\n"b" 0 1 1 1\n"c" 1 0 0 1\n"d" 1 0 1 0\n',
    "0,0;1,0;0,0;0,0\nTRUE;FALSE;TRUE;TRUE\n0;1;0;1\n0;1;1;0\n",
]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_graph_is_read_as_people_save_it(text, encoding, tmp_path):
    (tmp_path / "graph.txt").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(experiments.read_graph(tmp_path / "graph.txt"), PAW)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.edges", nx.write_edgelist),
        ("a.graphml", nx.write_graphml),
        ("a.gml", lambda _, path: nx.write_gml(nx.from_numpy_array(PAW), path)),
        ("a.txt", lambda _, path: np.savetxt(path, PAW)),
    ],
)
def test_what_the_libraries_write_is_read(name, write, tmp_path):
    write(nx.Graph(PAIRS), tmp_path / name)
    np.testing.assert_array_equal(experiments.read_graph(tmp_path / name), PAW)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("My little network\n0 1\n1 2\n1 3\n2 3", "as a title"),
        ("0 1 .5\n1 2 1\n1 3 1\n2 3 1", "only the two nodes"),
    ],
)
def test_what_is_passed_over_is_told_of(text, note, tmp_path):
    (tmp_path / "graph.txt").write_text(text)
    with pytest.warns(UserWarning, match=note):
        np.testing.assert_array_equal(experiments.read_graph(tmp_path / "graph.txt"), PAW)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no links"),
        ("source,target\n", "holds no links"),
        ("0 1\n2\n1 2\n", "line 2: a link is two nodes"),
        ("0 1\n1 2\n2 x\n", "line 3: the other nodes are numbers"),
        ("#N/A,1\n1,2\n2,3\n", "line 1: the other nodes are numbers"),
        ("0,1,0,0\n1,0,1,1\n0,1,,1\n0,1,1,0", "line 3: an adjacency table holds 0 and 1"),
        ("0,1,0,0\n1,0,1,1\n0,1,0,1\n", "must be square"),
        ("0,1,0\n1,0,1\n", "must be square"),
        ("0 .5 0\n.5 0 .5\n0 .5 0\n", "only 0 and 1"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(text, message, tmp_path):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.txt.*{message}"):
        experiments.read_graph(tmp_path / "bad.txt")


def test_a_graph_file_reaches_flags_network_files_and_suites(gossip):
    Path("lab").mkdir()
    Path("lab/paw.csv").write_text(TEXTS[0])
    Path("lab/net.toml").write_text(
        'topology = "paw.csv"\nv_max = 2\npenalty = [0, 1, 5]\nsampling = "instant"'
    )
    network = Network(v_max=2, topology=PAW, penalty=(0, 1, 5), sampling="instant")
    flags = "--topology", "lab/paw.csv", "--v-max", 2, "--penalty", "0,1,5", "--sampling", "instant"
    assert (
        experiments.read_network("lab/net.toml")
        == network
        == Network(**as_json(gossip("solve", *flags, "--json"))["network"])
    )
    Path("lab/suite.toml").write_text(
        'agents = "whittle"\n[networks.paw]\n' + Path("lab/net.toml").read_text()
    )
    assert "keeping 1 finished" in [gossip("benchmark", "lab/suite.toml") for _ in range(2)][1][2]
