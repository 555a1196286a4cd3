from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import experiments
from gossip_env import Network
from tests.test_experiments.test_cli.test_cli import as_json
from tests.test_gossip_env.test_network import PAIRS, PAW

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

TEXTS = [
    "0 1\n1 2\n1 3\n2 3\n",
    "# made by hand\n1\t2\n\n2\t3\n2\t4\n3\t4",
    "\ufeffsource;target\r\n1;2\r\n2;3\r\n2;4\r\n3;4\r\n;\r\n",
    "from,to\nd,a\na,b\na,c\nb,c\n",
    ",Source,Target\n0,0,1\n1,1,2\n2,1,3\n3,2,3\n",
    "1,,2\n0,,1\n1,,3\n2,,3\n",
    "origin,destination\nOslo,Bergen\nBergen,Bodo\nBergen,Alta\nBodo,Alta\n",
    "u,v\nOslo,Bergen\nBergen,Bodo\nBergen,Alta\nBodo,Alta\n",
    "Source,Target,Type,Id,Label,Weight\n" + "".join(f"{a},{b},Undirected,{a}{b},,1\n" for a, b in PAIRS),
    "id,source,target,label\n1,a,b,x\n2,b,c,y\n3,b,d,z\n4,c,d,w\n",
    ",a,b,c,d,notes\na,0,1,0,0,far\nb,1,0,1,1,\nc,0,1,0,1,new\nd,0,1,1,0,\n",
    "a,b,c,d,\n0,1,0,0,a\n1,0,1,1,b\n0,1,0,1,c\n0,1,1,0,d\n",
    'from,to,note\na,b,"two\nlines"\nb,c,5" mast\nb,d,\nc,d,\n',
    "Var1,Var2,Var3,Var4\n0,1,0,0\n1,0,1,1\n0,1,0,1\n0,1,1,0\n",
    '"","V1","V2","V3","V4"\n"1",0,1,0,0\n"2",1,0,1,1\n"3",0,1,0,1\n"4",0,1,1,0\n',
    "a,0,1,0,0\nb,1,0,1,1\nc,0,1,0,1\nd,0,1,1,0\n",
    ",a,b,c,d\na,,1,,\nb,1,,1,1\nc,,1,,1\nd,,1,1,\n",
    '"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n"3" "b" "d"\n"4" "c" "d"\n',
    "0 1 4\n1 2\n1 3 7\n2 3\n",
    "site,d,c,b,a\na,0,0,1,0\nb,1,1,0,1\nc,1,0,1,0\nd,0,1,1,0\n",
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
        ("0 .5 0 0\n.5 0 1 1\n0 1 0 1\n0 1 1 0", "only the two nodes"),
        ("source,target\na,b\n#c,b\nb,c\nb,d\nc,d", "line 3: skipped it as a comment"),
        ("0,1\n1,2\n1,3\n2,3", "line 1: read as a link. If it is pandas' own header"),
        ("0,,1\n1,,2\n1,,3\n2,,3\n", "line 1: read as a link. If it is pandas' own header"),
        ("0 0\n0 1\n1 2\n1 3\n2 3", "line 1: read as a link from '0' to itself"),
        ("from,to,connected\na,b,1\nb,c,1\nb,d,0\nc,d,1", "not 'connected'"),
        ("4.2,4.20\n4.20,5\n4.20,6\n5,6", "look alike.*'4.2' and '4.20'"),
        ("SEATTLE,Seattle\nSeattle,a\nSeattle,b\na,b", "look alike.*'SEATTLE' and 'Seattle'"),
        ("ｇａｔｅ,gate.\ngate.,a\ngate.,b\na,b", "look alike.*'ｇａｔｅ' and 'gate.'"),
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
        (",a,b,c\na,0,5,0\nb,5,0,1\nc,0,1,0\n", "line 2: an adjacency table holds 0 and 1, or chances"),
        (
            ",Oslo,Bergen,Bodo\nOslo,0,1,0\nBergn,1,0,1\nBodo,0,1,0\n",
            "line 3: the row 'Bergn'.*mean 'Bergen'",
        ),
        (",a,b,c\na,0,1,0\nb,1,0,1\n", "the column 'c' has no row"),
        ("here,there\nOslo,Bergen\nBergen,Bodo\n", "line 1: this may be a header.*header=True"),
        ("My sites, 2024 edition\nOslo,Bergen\nBergen,Bodo\n", "line 1: this may be a header, a title"),
        ("source,target\nsource,sink\n", "line 1: this may be a header or a link"),
        ("0,1\nOslo,Bergen\nBergen,Bodo\n", "line 1: this may be pandas' own header"),
        ("New York Boston {}\nBoston Salt Lake {}\n", "line 1.*names with spaces in quotes"),
        ("New York Boston\nBoston Salt Lake\n", "line 1.*names with spaces in quotes"),
        ("source,target\na,#REF!\n", "line 2: #REF! is a spreadsheet's error"),
        ('source,target\n"a,b\nb,c\n', "line 2: a quote is never closed"),
        ("Device A,Port A,Device B,km\ngate,eth0,yard,1\n", "which of the columns.*ends"),
        ("Link ID,Site A,Site B,PDR\n1,gate,yard,0.4\n2,yard,hall,0.3\n", "which of the columns.*ends"),
        ("0 1\n1 1\n", "a matrix or two links"),
        ("".join(f"{i},{i + 1}\n" for i in range(1, 2_002)), "limit of 2,000 nodes"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(text, message, tmp_path):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.txt.*{message}"):
        experiments.read_graph(tmp_path / "bad.txt")


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "long.csv",
            "source,target\n" + "".join(f"n{i},n{i + 1}\n" for i in range(90_000)) + '"never closed',
        ),
        ("wide.csv", ("0," * 2_500 + "0\n") * 300 + '"never closed'),
        ("many.gml", "graph [ " + "node [ " * 2_001),
    ],
    ids=["long", "wide", "many"],
)
def test_too_many_nodes_are_refused_before_the_rest_is_read(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match="limit of 2,000 nodes"):
        experiments.read_graph(tmp_path / name)
