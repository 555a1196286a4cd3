import importlib
import json
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::oracle.CapWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_pages_examples_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE):
            assert promised in printed


@pytest.mark.slow
def test_the_manuals_own_agents_learn_in_the_manuals_suite(gossip):
    pytest.importorskip("torch")
    page = ROOT / "docs" / "how-to" / "your-agent.md"
    Path("my_agent.py").write_text("\n".join(blocks(page, "python")[1:]))
    suite = re.sub(r"seeds = .*", "seeds = 1\ncheckpoints = 20_000", blocks(page, "toml")[0])
    suite = suite.replace("100_000", "40_000")
    Path("suite.toml").write_text(suite.replace('"threshold-pg"', '"my_agent:QAgent"'))
    status, output, _ = gossip("benchmark", "suite.toml", "--json")
    gaps = {one["agent"]: one["worst_gap"] for one in json.loads(output)["summaries"]}
    assert status == 0
    assert gaps["my_agent:make"] < 0.05
    assert gaps["my_agent:QAgent"] < 0.05


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", ["gossip_env", "oracle", "agents", "experiments"])
def test_every_exported_name_has_a_docstring_of_its_own_for_the_reference(package):
    module = importlib.import_module(package)
    page = (ROOT / "docs" / "reference" / "api" / f"{package}.md").read_text()
    assert f"automodule:: {package}\n" in page
    for name in module.__all__:
        text = getattr(module, name).__doc__
        assert f".. data:: {name}" in page or (text and not text.startswith(f"{name}(")), name


def test_the_reference_has_every_command_and_flag(gossip):
    reference = "\n".join(runpy.run_path(ROOT / "docs" / "generated_text.py")["command_reference"]())
    commands = re.findall(r"^  (\w+) ", gossip("--help")[1].partition("Commands:")[2], re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        own = reference.partition(f"## gossip {command}\n")[2].partition("##")[0]
        listed = own + reference.partition("## The network's flags")[2] * ("network's flags" in own)
        flags = set(re.findall(r"^  (--[\w-]+)", gossip(command, "--help")[1], re.MULTILINE)) - {"--help"}
        assert flags == set(re.findall(r"^\| `(--[\w-]+)", listed, re.MULTILINE))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::oracle.CapWarning")
def test_the_page_on_your_own_network_leads_from_two_tables_to_all_that_it_promises(gossip, hasty_yardsticks):
    page = ROOT / "docs" / "how-to" / "your-network.md"
    files = [*blocks(page, "csv"), *blocks(page, "toml")]
    for name, text in zip(("links.csv", "nodes.csv", "network.toml", "suite.toml"), files, strict=True):
        smaller = text.replace("v_max = 16", "v_max = 5").replace("seeds = 5", "seeds = 1")
        Path(name).write_text(smaller.replace("20_000", "1_000"))
    for line in "".join(blocks(page, "sh")).splitlines():
        status, _, messages = gossip(*line.replace("20000", "1000").split()[1:])
        assert status == 0, line
        assert "agent.npz --plot" in line or blocks(page, "text")[0].strip("…\n") in messages
    for name in ("agent.png", "agent.pdf", "baseline.png", "results/curves.pdf"):
        assert Path(name).stat().st_size > 1_000
    assert "threshold-pg" in Path("results/summary.tex").read_text()
