"""Draw the manual's pictures into `docs/figures`. The suites' own curves come from `gossip compare`."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import experiments
import oracle
from experiments.figures.style import POLICIES, Picture, save_figure, styled
from gossip_env import SCENARIOS

DOCS = Path(__file__).parent
FIGURES = DOCS / "figures"
FRAMES, MILLISECONDS = 24, 900
AGES, LEVEL_COLOURS = (1, 2, 4, 3, 1), ("#56B4E9", "#009E73", "#E69F00", "#CC79A7")
HEADLINE = {  # The bars of the README's picture.
    "sample-transmit": "a simple rule",
    "ppo": "PPO",
    "gnn-ppo": "PPO with a graph network",
    "reach": "a tuned rule that knows the graph",
    "threshold-pg": "ThresholdPG",
}
HEADLINE_STEPS = 300_000


def animate_the_optimum() -> None:
    env, best = gym.make("GossipVAoI-v0", render_mode="rgb_array"), oracle.solve(SCENARIOS["default"])
    state, frames = env.reset(seed=3)[0], []
    for _ in range(FRAMES):
        state = env.step(best.predict(state)[0])[0]
        frames.append(Image.fromarray(env.render()))
    frames[0].save(
        FIGURES / "policy.gif", save_all=True, append_images=frames[1:], duration=MILLISECONDS, loop=0
    )


@styled
def levels() -> Figure:
    figure = Picture(figsize=(6.4, 2.3), layout="constrained")
    stacks, sets = figure.subplots(1, 2, sharex=True, sharey=True)
    places, ages = np.arange(len(AGES)), np.array(AGES)
    for level, colour in enumerate(LEVEL_COLOURS, start=1):
        is_stale = ages >= level
        stacks.bar(places[is_stale], 0.9, 0.6, bottom=level - 0.45, color=colour)
        sets.plot(places, [level] * len(places), color="0.7", zorder=1)
        sets.scatter(
            places, [level] * len(places), 260, np.where(is_stale, colour, "white"), edgecolors="0.3"
        )
        sets.text(len(places) - 0.6, level, f"{is_stale.sum()} stale", va="center")
    stacks.set(title="each receiver's age", ylabel="level", yticks=range(1, 5), ylim=(0.4, 4.6))
    stacks.set_xticks(places, [f"RX{place + 1}" for place in places])
    sets.set(title="each level's stale set", xlim=(-0.5, len(places) + 0.2))
    for axes in (stacks, sets):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


@styled
def headline() -> Figure:
    gaps = {
        row["agent"]: 100 * row["median_gap_to_best_known"]
        for row in experiments.compare_results(published="large").summary
        if row["scenario"] == "ring-20" and row["steps"] in (0, HEADLINE_STEPS)
    }
    figure = Picture(figsize=(5.2, 1.8), layout="constrained")
    axes = figure.add_subplot(xticks=[])
    order = sorted(HEADLINE, key=gaps.__getitem__)
    colours = [POLICIES[name][1] if name == "threshold-pg" else "0.65" for name in order]
    bars = axes.barh([HEADLINE[name] for name in order], [gaps[name] for name in order], color=colours)
    axes.bar_label(bars, fmt="%.1f%%", padding=3)
    axes.margins(x=0.12)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.suptitle(f"Cost above the best known, on a ring of 20 receivers, after {HEADLINE_STEPS:,} steps")
    return figure


def draw_the_battery_page(folder: Path) -> None:
    """By the page's own code."""
    page = (DOCS / "how-to" / "battery.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    (folder / "page.py").write_text(code, "utf-8")
    (folder / "matplotlibrc").write_text("savefig.dpi: 200\n")
    subprocess.run([sys.executable, "page.py"], cwd=folder, check=True)
    shutil.copy(folder / "battery.png", FIGURES)


def copy_the_commands_pictures(folder: Path) -> None:
    """By the commands that the pages give."""
    page = (DOCS / "how-to" / "your-network.md").read_text("utf-8")
    files = re.findall(r"^```(?:csv|toml)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    for name, text in zip(("links.csv", "nodes.csv", "network.toml"), files, strict=False):
        (folder / name).write_text(text, "utf-8")
    for command in (
        "reproduce --out .",
        "solve --scenario relay --plot relay-slices.png",
        "solve --scenario aoi --frontier frontier.png",
        "train threshold-pg --config network.toml --steps 20000 --plot kite.png",
    ):
        subprocess.run([sys.executable, "-m", "experiments", *command.split()], cwd=folder, check=True)
    for picture in folder.glob("*.png"):
        shutil.copy(picture, FIGURES)


if __name__ == "__main__":
    animate_the_optimum()
    save_figure(levels(), FIGURES / "levels.png")
    save_figure(headline(), FIGURES / "headline.png")
    with tempfile.TemporaryDirectory() as scratch:
        copy_the_commands_pictures(Path(scratch))
        draw_the_battery_page(Path(scratch))
