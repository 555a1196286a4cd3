"""A graph file is read as what it declares itself to be, or is refused by its format's name."""

import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.sparse import coo_array

from experiments import read_topology
from gossip_env import Network
from tests.test_experiments.test_cli.test_cli import as_json

GENERAL = "%%MatrixMarket matrix coordinate real general\n"
VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
ONE_WAY_LINE = [[0, 0.9, 0], [0, 0, 0.6], [0, 0, 0]]
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
LINKS = '<edge source="a" target="b"/><edge source="b" target="c"/>'


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, name="graph.txt", **options):
    Path(name).write_text(text, "utf-8")
    return read_topology(name, **options)


def chances(graph, attribute="chance"):
    return Network(topology=graph, p_v=attribute).links.tolist()


def graphml(content, keys=""):
    graph = f'<graph edgedefault="directed">{content}</graph>'
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}{graph}</graphml>'


def gexf(nodes=NODES, links=LINKS, attributes="", namespace="http://www.gexf.net/1.2draft"):
    content = f"{attributes}<nodes>{nodes}</nodes><edges>{links}</edges>"
    return f'<gexf xmlns="{namespace}"><graph defaultedgetype="directed">{content}</graph></gexf>'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (GENERAL + "3 3 2\n1 2 0.9\n2 3 0.6", 4.3808),
        ("# Directed graph\n1 2\n2 3", 4.7647),
        ("% asym\n1 2\n2 3", 4.7647),
    ],
)
def test_a_line_that_is_declared_one_way_has_the_cost_of_one(text, cost, gossip):
    Path("line.txt").write_text(text)
    solved = as_json(gossip("solve", "--topology", "line.txt", "--alpha", 0.3, "--v-max", 12, "--json"))
    assert solved["average_cost"] == pytest.approx(cost, abs=5e-5)


@pytest.mark.parametrize("form", [np.array, coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_what_scipy_writes_reads_back_with_its_lone_node(form, symmetry):
    matrix = np.pad(ONE_WAY_LINE, (0, 1))
    if symmetry == "symmetric":
        matrix += matrix.T
    mmwrite("graph.mtx", form(matrix), symmetry=symmetry)
    graph = read_topology("graph.mtx")
    assert list(graph) == [1, 2, 3, 4]
    assert chances(graph) == matrix.tolist()
    assert chances(graph, "weight") == matrix.tolist()


def test_a_pattern_under_a_banner_with_one_percent_sign_has_links_and_no_chances():
    graph = read("%MatrixMarket\xa0matrix coordinate pattern symmetric\n% A line.\n3 3 2\n2 1\n3 2\n")
    assert Network(topology=graph) == Network(receivers=3, topology="line")


@pytest.mark.parametrize(
    ("text", "is_directed"),
    [
        ("# Directed graph (each unordered pair is saved once): a.txt\n# From\tTo\n1\t2\n2\t3", True),
        ("# Undirected graph: a.txt\n# Nodes: 3 Edges: 2\n1\t2\n2\t3", False),
        ("# Directed graph: a.txt\n# ToNodeId\tFromNodeId\n2\t1\n3\t2", True),
        ("% asym positive\n% 2 3\n1 2 4 1100\n2 3 1 1200", True),
        ("% sym unweighted\n% 2 3 3\n1 2 1\n2 3 1", False),
    ],
)
def test_the_comments_of_snap_and_konect_give_the_direction(text, is_directed):
    warnings.simplefilter("error")
    graph = read(text)
    assert list(graph.edges) == [(1, 2), (2, 3)]
    assert graph.is_directed() == is_directed


def test_a_directed_edge_list_can_be_asked_for_both_ways():
    assert not read("# Directed graph\n1 2\n2 3", directed=False).is_directed()


@pytest.mark.parametrize(
    ("text", "links"),
    [
        (VERTICES + "*Arcs\n1 2 0.9\n2 3 0.6", ONE_WAY_LINE),
        ("% Mine\n*Network n\n*vertices 3\n\n*arcs\n1 2 0.9\n% Weak\n2 3 0.6\n*Edges\n", ONE_WAY_LINE),
        (VERTICES + "*Matrix\n0 0.9 0\n0 0 0.6\n0 0 0", ONE_WAY_LINE),
        (VERTICES + "*Arcs\n1 2 0.9\n*Edges\n2 3 0.6", [[0, 0.9, 0], [0, 0, 0.6], [0, 0.6, 0]]),
        (VERTICES + "*Edges\n2 3 0.6\n*Arcs\n1 2 0.9", [[0, 0.9, 0], [0, 0, 0.6], [0, 0.6, 0]]),
        (VERTICES + "*Arcs\n*Edges\n1 2 0.9", [[0, 0.9, 0], [0.9, 0, 0], [0, 0, 0]]),
    ],
)
def test_each_section_of_a_pajek_file_has_its_own_direction(text, links):
    assert chances(read(text), "weight") == links


def test_a_list_of_neighbours_in_pajek_is_a_link_to_each():
    assert list(read(VERTICES + "*Arcslist\n1 2 3").edges) == [("a", "b"), ("a", "c")]


@pytest.mark.parametrize("write", [nx.write_pajek, nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_a_format_is_known_whatever_the_ending(write):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("New York", "Bodø", 0.9), ("Bodø", "L'Aquila", 0.6)])
    write(graph, "graph.dat")
    read_back = read_topology("graph.dat")
    assert list(read_back) == list(graph)
    assert chances(read_back, "weight") == ONE_WAY_LINE


@pytest.mark.parametrize("name", ["graph.net", "graph.mtx"])
def test_an_edge_list_that_declares_nothing_is_one_whatever_the_ending(name):
    assert list(read("a b\nb c", name).edges) == [("a", "b"), ("b", "c")]


def test_a_title_that_begins_as_gml_does_declares_nothing():
    with pytest.warns(UserWarning, match="as a title"):
        assert list(read("Graph [first draft]\na,b\nb,c").edges) == [("a", "b"), ("b", "c")]


def test_a_number_in_gml_needs_no_point_before_its_exponent():
    nodes = 'node [ id 0 label "1e-05" ] node [ id 1 label "graph [" ]'
    graph = read(f"graph [ directed 1 {nodes} edge [ source 0 target 1 chance 1e-05 ] ]")
    assert list(graph.edges(data="chance")) == [("1e-05", "graph [", 0.00001)]


@pytest.mark.parametrize("namespace", ["http://gexf.net/1.3", "http://www.gexf.net/1.3"])
def test_gexf_1_3_is_read_in_either_namespace(namespace):
    assert list(read(gexf(namespace=namespace)).edges) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(
    "text",
    [
        gexf(
            links='<edge source="a" target="b"><attvalues><attvalue for="0" value="0.9"/></attvalues></edge>'
            '<edge source="b" target="c"/>',
            attributes='<attributes class="edge"><attribute id="0" title="chance" type="double">'
            "<default>0.6</default></attribute></attributes>",
        ),
        *(
            graphml(
                NODES
                + '<edge source="a" target="b"><data key="k">0.9</data></edge><edge source="b" target="c"/>',
                f'<key id="k" {scope} attr.name="chance" attr.type="double"><default>0.6</default></key>',
            )
            for scope in ("", 'for="all"', 'for="edge"')
        ),
    ],
)
def test_a_declared_default_fills_in_for_a_link_without_a_value(text):
    assert chances(read(text)) == ONE_WAY_LINE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GENERAL + "3 3 2\n1 2 0,9\n2 3 0,6", "line 3, '1 2 0,9', is no entry"),
        (GENERAL.replace("real", "integer") + "3 3 1\n1 2 0.9", "is no entry of a coordinate integer"),
        (GENERAL.replace("real", "complex") + "3 3 1\n1 2 1 1", "complex general matrix is no graph"),
        (GENERAL + "3 3 3\n1 2 0.9\n2 3 0.6", "declares 3 entries, and has 2"),
        (GENERAL + "3 4 1\n1 2 0.9", "must be square"),
        (GENERAL + "3 3 1\n1 4 0.9", "Matrix Market.*out of bounds"),
        (GENERAL + "9999 9999 1\n1 2 0.9", "1 to 2,000 rows"),
        ("% bip unweighted\n1 1\n1 2\n2 2", "KONECT's bipartite format"),
        (VERTICES + "*Arcs\n1 4", "'1 4' does not join two of the 3 declared"),
        (VERTICES + "*Arcs\n1 2 0,9", "weight of the link '1 2 0,9' is no number"),
        (VERTICES + '3 "d"\n*Arcs\n1 2', "listed twice"),
        (VERTICES + "*Arcs\n1 2\n" + VERTICES, r"one network.*\*vertices"),
        (graphml(f'<node id="g"><graph>{NODES}</graph></node>'), "'g' is a group"),
        (graphml(f'<node id="g" yfiles.foldertype="group"><graph>{NODES}</graph></node>'), "'g' is a group"),
        (graphml(f'{NODES}</graph><graph edgedefault="directed">{NODES}'), "it has 2 graphs"),
        (graphml(NODES + '<node id="a"/>'), "'a' 2 times"),
        (graphml(NODES + '<edge source="a" target="bb"/>'), "ends at 'bb'.*Did you mean 'b'"),
        (graphml(NODES + '<edge id="e" source="a" target="b"/>' * 2), "2 links, and only 3 and 1"),
        (graphml(NODES + '<edge source="a" target="b" directed="0"/>'), "directed=false edge"),
        (gexf(links='<edge source="a" target="d"/>'), "ends at 'd'"),
        (gexf(nodes=NODES + '<node id="a"/>'), "'a' 2 times"),
        (gexf(nodes=f'<node id="g"><nodes>{NODES}</nodes></node>'), "'g' is a group"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "ends at 'b'"),
        ('{"nodes": [{"id": "a"}], "links": [{"target": "a"}]}', "'source' is missing"),
    ],
)
def test_a_file_that_is_not_as_it_declares_is_refused_with_the_cause(text, message):
    with pytest.raises(ValueError, match=rf"graph\.txt.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("name", "text", "format_name"),
    [
        ("a.txt", "?SNDlib native format; type: network; version: 1.0\nNODES (\n a ( 1 2 )\n)", "SNDlib"),
        ("a.xml", '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"/>', "SNDlib"),
        ("a.gv", "a -> b", "DOT"),
        ("a.txt", "// Mine\ndigraph G {\n graph [rankdir=LR]\n a -> b\n}", "DOT"),
        ("a.txt", "strict graph {\n a -- b\n}", "DOT"),
        ("a.txt", "DL n=3\nformat = edgelist1\ndata:\n1 2", "UCINET"),
        ("a.txt", "c Mine\np edge 3 2\ne 1 2\ne 2 3", "DIMACS"),
        ("a.adjlist", "a b c\nb c", "adjacency list"),
    ],
)
def test_another_format_is_refused_by_its_name(name, text, format_name):
    with pytest.raises(ValueError, match=f"{name} is .*{format_name}.*cannot be read here"):
        read(text, name)


def test_a_matrix_market_entry_that_is_given_twice_is_refused(tmp_path):
    path = tmp_path / "twice.mtx"
    path.write_text("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 2 0.25\n1 2 0.25\n2 1 0.5\n")
    with pytest.raises(ValueError, match="several entries for row 1 and column 2"):
        read_topology(path)
