"""The same graph is the same network by every route, with its names."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import experiments
import gossip_env
import oracle
from experiments import read_topology
from gossip_env import SCENARIOS, Network
from tests.test_experiments.test_cli.test_cli import as_json

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

EXAMPLES = Path(__file__).parents[2] / "data" / "networks"
LINKS = EXAMPLES / "kite-4-links.csv"
NODES = EXAMPLES / "kite-4-nodes.csv"
COLUMNS = {"p_v": "chance", "p": "delivery", "weights": "priority"}
KITE = "--topology", LINKS, "--nodes", NODES, "--p-v", "chance", "--p", "delivery", "--weights", "priority"
AWKWARD = [
    *(
        "Oslo",
        "New York",
        "Washington, DC",
        "Bodø",
        "東京",
        'the "hub"',
        "it's",
        "a;b",
        "a|b",
        "x=1",
        "=SUM(A1)",
    ),
    *("NA", "nan", "None", "TRUE", "007", "4.2", "4.20", "1e3", "12", "-3", "$5$", "(0, 1)", "a&b<c>", "{x}"),
    *("source", "target", "RX2", "50%", "a#b"),
]


@st.composite
def graphs(draw):
    """With shuffled nodes and links, and perhaps with nodes that have no link."""
    pool = draw(st.sampled_from([AWKWARD, AWKWARD, list(range(12))]))
    nodes = draw(st.lists(st.sampled_from(pool), min_size=3, max_size=7, unique=True))
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph]))()
    chances = st.integers(1, 100).map(lambda n: n / 100)
    for node in nodes:
        graph.add_node(node, delivery=draw(chances), priority=draw(st.integers(0, 30)) / 4)
    pairs = st.permutations(nodes).map(lambda order: tuple(order[:2]))
    for sender, listener in draw(st.lists(pairs, min_size=2, max_size=10)):
        graph.add_edge(sender, listener, chance=draw(chances))
    return graph


def saved(frame, path, **options):
    if path.suffix != ".xlsx":
        frame.to_csv(path, **options)
        return path
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, index=options["index"])
        for cell in (cell for row in book.book.active for cell in row if cell.data_type == "f"):
            cell.data_type = "s"  # A name, and no formula.
    return path


def routes(graph, folder, rng):
    """Each file, with what `read_topology` is told of it."""
    for ending, write in {"gml": nx.write_gml, "graphml": nx.write_graphml, "gexf": nx.write_gexf}.items():
        write(graph, folder / f"graph.{ending}")
        yield folder / f"graph.{ending}", {}
    for key in ("links", "edges"):
        (folder / "graph.json").write_text(json.dumps(nx.node_link_data(graph, edges=key)))
        yield folder / "graph.json", {}

    def shuffled(frame, axis=0):
        return frame.sample(frac=1, random_state=rng, axis=axis)

    nodes = pd.DataFrame([{"name": node, **data} for node, data in graph.nodes(data=True)])
    links = nx.to_pandas_edgelist(graph)
    matrix = nx.to_pandas_adjacency(graph, weight="chance")
    for ending, style in (
        ("csv", {}),
        ("csv", {"sep": ";", "decimal": ","}),
        ("tsv", {"sep": "\t"}),
        ("xlsx", {}),
    ):
        told = {
            "nodes": saved(shuffled(shuffled(nodes), 1), folder / f"nodes.{ending}", index=False, **style)
        }
        table = shuffled(shuffled(links), 1)
        yield (
            saved(table, folder / f"links.{ending}", index=bool(rng.integers(2)), **style),
            told | {"directed": graph.is_directed()},
        )
        yield saved(shuffled(shuffled(matrix), 1), folder / f"matrix.{ending}", index=True, **style), told
    nx.write_edgelist(graph, folder / "graph.edges", delimiter="\t")
    yield folder / "graph.edges", told | {"directed": graph.is_directed(), "header": False, "format": "edges"}


def by_name(network):
    order = np.argsort(network.names)
    per_receiver = np.array([network.names, network.p, network.weights])[:, order]
    return per_receiver.tolist(), network.links[np.ix_(order, order)].tolist()


@pytest.mark.filterwarnings("ignore:.*the other nodes are numbers")
@pytest.mark.slow
@settings(max_examples=40)
@given(graphs(), st.integers(0, 99))
def test_the_same_graph_is_the_same_network_by_every_route(tmp_path_factory, graph, seed):
    true = Network(topology=graph, **COLUMNS)
    rng = np.random.default_rng(seed)
    assert sorted(true.names) == sorted(map(str, graph))
    assert true.links.sum() == pytest.approx(graph.size("chance") * (1 if graph.is_directed() else 2))
    for path, told in routes(graph, tmp_path_factory.mktemp("routes"), rng):
        assert by_name(Network(topology=read_topology(path, **told), **COLUMNS)) == by_name(true), path.name
    matrix = nx.to_pandas_adjacency(graph, weight="chance").sample(frac=1, random_state=rng, axis=1)
    p = pd.Series(dict(graph.nodes(data="delivery")))[::-1]
    weights = dict(graph.nodes(data="priority"))
    assert by_name(Network(p_v=matrix, p=p, weights=weights)) == by_name(true)


@pytest.mark.slow
def test_the_kite_has_its_known_optimum_and_the_command_says_what_it_read(gossip):
    outcome = gossip("solve", *KITE, "--alpha", 0.3, "--v-max", 12, "--json")
    solved = as_json(outcome)
    assert solved["average_cost"] == pytest.approx(7.032867095, abs=1e-8)
    assert solved["network"]["names"] == ["gate", "yard", "hall", "roof"]
    (line,) = [line for line in outcome[2].splitlines() if line.startswith("read ")]
    for fact in (
        "4 nodes, 4 two-way links, 1 part",
        "header on line 1",
        "'source' and 'target'",
        "p from 'delivery'",
    ):
        assert fact in line


@pytest.mark.parametrize("name", ["campus-24", "hubs-30", "islands-16"])
def test_a_scenario_is_what_the_reader_makes_of_its_tables(name):
    folder = Path(gossip_env.__file__).parent / "network" / "example_files"
    scenario = SCENARIOS[name]
    network = Network(
        topology=read_topology(folder / f"{name}-links.csv", folder / f"{name}-nodes.csv"), **COLUMNS
    )
    assert network.names == scenario.names
    assert by_name(network) == by_name(scenario)


def read(text, name="graph.csv", encoding="utf-8", **options):
    Path(name).write_text(text, encoding)
    return read_topology(name, **options)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        ("3 2\n2 1", {}, ("1", "2", "3")),
        ("0,1\n1,2\n2,3", {"header": True}, ("1", "2", "3")),
        ("here,there\nOslo,Bergen\nBergen,Bodo", {"header": True}, ("Oslo", "Bergen", "Bodo")),
        ("km,a,b\n9,Oslo,Bergen\n7,Bergen,Bodo", {"ends": ["a", "b"]}, ("Oslo", "Bergen", "Bodo")),
        ("(0, 0) (0, 1) {}\n(0, 1) (0, 2) {}", {}, ("(0, 0)", "(0, 1)", "(0, 2)")),
        ("# source target\na b\nb c", {}, ("a", "b", "c")),
        ("a,#b\n#b,c", {}, ("a", "#b", "c")),
        ("1,2.0\n2,3.0", {}, ("1", "2", "3")),
    ],
)
def test_a_line_of_three_is_read_with_its_names(text, options, names):
    network = Network(topology=read(text, **options))
    assert network == Network(receivers=3, topology="line")
    assert network.names == names


def test_a_code_page_is_read_with_a_warning_or_as_it_is_named():
    with pytest.warns(UserWarning, match="cp1252"):
        assert list(read("Tromsø,Bodø\nBodø,Oslo", encoding="cp1252")) == ["Tromsø", "Bodø", "Oslo"]
    Path("graph.csv").write_text("Łódź,Kraków", "cp1250")
    assert list(read_topology("graph.csv", encoding="cp1250")) == ["Łódź", "Kraków"]


def test_gml_is_ordered_by_its_labels_and_a_shared_label_keeps_its_nodes_apart():
    graph = nx.Graph([(2, 0), (0, 1), (0, 3)])
    fields = {"p": [0.9, 0.2, 0.2, 0.2], "v_max": 6}
    nx.write_gml(graph, "graph.gml")
    assert Network(topology=experiments.read_graph("graph.gml"), **fields) == Network(
        topology=graph, **fields
    )
    with pytest.warns(UserWarning, match="several nodes have the label 'a'"):
        twins = read('graph [ node [ id 0 label "a" ] node [ id 1 label "a" ] ]', "twins.gml")
    assert list(twins) == ["a (0)", "a (1)"]


@pytest.mark.slow
def test_a_table_of_chances_gives_the_commands_its_chances_unasked(gossip):
    star = read("0,0.5,0.2,0.7,0.9\n0.5,0,0,0,0\n0.2,0,0,0,0\n0.7,0,0,0,0\n0.9,0,0,0,0")
    assert len(star) == 5
    assert star.size() == 4
    solved = as_json(gossip("solve", "--topology", "graph.csv", "--v-max", 2, "--json"))
    assert solved["network"]["p_v"][0] == [0, 0.5, 0.2, 0.7, 0.9]
    with pytest.warns(UserWarning, match="only p_v='chance' would use"):
        Network(topology=star)


def test_two_chances_for_one_link_are_refused_unless_each_has_a_direction():
    text = "source,target,chance\na,b,0.2\nb,a,0.6"
    with pytest.raises(ValueError, match=r"two chances, 0\.2 and 0\.6.*directed"):
        Network(topology=read(text), p_v="chance")
    assert Network(topology=read(text, directed=True), p_v="chance").links.tolist() == [[0, 0.2], [0.6, 0]]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("name,p\ngate,1\nyrad,1", r"no row for the node 'yard'\. Did you mean 'yrad'"),
        ("name,p\ngate,1\nyard,1\ngate,0", "line 4: the node 'gate' is listed twice"),
        ("gate,1\nyard,1", "needs a header"),
        ("name,p\ngate,1\nyard,", "the node 'yard' has no p"),
        ('name,p\ngate,1\nyard,"1,000"', "p of 'yard' must be a finite number"),
        ("name,q\ngate,1\nyard,1", "p='p' is no column or attribute of the nodes.*name|They have: q"),
    ],
)
def test_a_table_of_nodes_that_does_not_fit_is_refused_with_the_name(nodes, message):
    Path("nodes.csv").write_text(nodes)
    with pytest.raises((TypeError, ValueError), match=message):
        Network(topology=read("gate,yard", nodes="nodes.csv"), p="p")


def test_one_workbook_may_hold_both_tables_and_a_column_the_penalties():
    with pd.ExcelWriter("both.xlsx") as book:
        pd.DataFrame({"from": ["a"], "to": ["b"]}).to_excel(book, sheet_name="links", index=False)
        pd.DataFrame({"site": ["b", "a"], "Late Cost": ["square", "0, 0, 5"]}).to_excel(
            book, sheet_name="sites"
        )
    with pytest.raises(ValueError, match="the sheets links, sites: choose one with sheet"):
        read_topology("both.xlsx")
    Path("net.toml").write_text(
        'topology = "both.xlsx"\nsheet = "links"\nnodes_sheet = "sites"\npenalty = "late cost"'
    )
    network = experiments.read_network("net.toml")
    assert network.names == ("b", "a")
    assert network.penalty == ("square", (0, 0, 5))


@pytest.mark.slow
def test_names_reach_saved_agents_and_result_folders_and_take_no_part_in_a_runs_hash(gossip):
    def suite(names):
        own = {"v_max": 3, "names": names}
        return {
            "agents": "q-learning",
            "steps": 200,
            "seeds": 1,
            "keep_agents": True,
            "networks": {"own": own},
        }

    experiments.run_benchmark(suite(["=gate", "yard"]), "out", workers=1)
    (run,) = Path("out/runs").glob("*.json")
    results = experiments.read_results("out")
    written = run.stat().st_mtime_ns
    assert (
        results.networks["own"].names
        == results.policy("own", "q-learning").network.names
        == ("=gate", "yard")
    )
    experiments.run_benchmark(suite(["door", "yard"]), "out", workers=1)
    assert run.stat().st_mtime_ns == written
    assert experiments.read_results("out").networks["own"].names[0] == "door"


def test_a_diagnosis_and_a_score_speak_of_receivers_by_name(gossip):
    oracle.solve(Network(v_max=3))  # An equal network without names may be remembered.
    network = Network(v_max=3, names=["gate", "yard"])
    assert "transmit to yard" in repr(oracle.diagnose(network, agents.RoundRobin(network)))
    output = gossip("evaluate", "round-robin", "--v-max", 3, "--names", "gate,yard", "--diagnose")[1]
    assert "yard 0.3333" in output
    assert "transmit to gate" in output
    assert "RX" not in output


@pytest.mark.parametrize(
    ("rows", "directed"), [("a,b,0.2\na,b,0.6", True), ("a,b,0.2\na,b,0.6\na,b,0.7", False)]
)
def test_a_link_measured_several_times_is_not_blamed_on_its_direction(rows, directed):
    graph = read(f"source,target,chance\n{rows}", directed=directed)
    with pytest.raises(ValueError, match=r"listed more than once.*mean of its measurements$"):
        Network(topology=graph, p_v="chance")
