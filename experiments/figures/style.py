"""The style that all figures share: sizes for a two-column paper, and a colour per action and per policy."""

import io
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from itertools import cycle
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.figure import Figure

from experiments.files.escaping import plot_label
from gossip_env.drawing.picture import IDLE_COLOUR, SAMPLE_COLOUR, TRANSMIT_COLOURS
from gossip_env.network.text import shortened
from gossip_env.support.arguments import one_of
from gossip_env.support.atomic import PathLike, replacing

COLUMN = 3.5  # The width of a column, in inches.
PAGE = 7.16  # The width of both columns.
SCREEN_DPI = 120  # Sets how large a notebook shows a figure.
LONGEST_NAME = 28  # In characters. Two fit side by side in a column.
FORMATS = ("png", "pdf", "svg")
ACTION_COLOURS = (IDLE_COLOUR, *TRANSMIT_COLOURS, SAMPLE_COLOUR)

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "text.usetex": False,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
}

# Each policy's label, colour, marker and dashes. The colours are from Okabe and Ito and from Paul Tol.
# Markers and dashes tell the lines apart without them too.
POLICIES = {
    "optimal": ("Optimal", "#000000", "o", "-"),
    "threshold-pg": ("ThresholdPG", "#D55E00", "*", "-"),
    "softmax-pg": ("Softmax PG", "#E69F00", "s", "-"),
    "q-learning": ("Q-learning", "#009E73", "^", "-"),
    "ppo": ("PPO", "#0072B2", "D", "-"),
    "gnn-ppo": ("GNN-PPO", "#AA3377", "d", "-"),
    "shared-ppo": ("PPO, shared network", "#AA3377", "H", "-"),
    "frames-ppo": ("PPO, stacked frames", "#009E73", "s", "-"),
    "recurrent-ppo": ("PPO, LSTM", "#E69F00", "^", "-"),
    "belief-ppo": ("PPO, on beliefs", "#CC79A7", "v", "-"),
    "dqn": ("DQN", "#CC79A7", "v", "-"),
    "planner": ("Planner (model-based)", "#000000", "o", "-."),
    "plug-in": ("Plug-in (model-based)", "#555555", "x", "-."),
    "sample-transmit": ("Sample and Transmit", "#56B4E9", "<", ":"),
    "sample-transmit-threshold": ("Sample and Transmit, threshold", "#332288", ">", "--"),
    "round-robin": ("Round Robin", "#999933", "p", ":"),
    "round-robin-threshold": ("Round Robin, threshold", "#882255", "P", "--"),
    "max-weight": ("Max-Weight", "#117733", "1", "--"),
    "whittle": ("Whittle index", "#661100", "2", "--"),
    "reach": ("Reach", "#44AA99", "h", "--"),
    "random": ("Random", "#999999", "X", ":"),
}
SPARE_COLOURS = (
    *("#8C510A", "#AA4499", "#6699CC", "#CC6677", "#DDAA33"),
    *("#004488", "#997700", "#EE3377", "#225522", "#7B68EE"),
)
SPARE_MARKERS = "hPX<>pd"  # Seven, so that 70 policies pass before a marker meets a colour again.

Arguments = ParamSpec("Arguments")


class Picture(Figure):
    """A figure that a notebook shows as a cell's value, also where pyplot has never been imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        with mpl.rc_context(STYLE):
            self.savefig(file := io.BytesIO(), format="png", dpi=2 * SCREEN_DPI)
        return file.getvalue(), {"width": round(SCREEN_DPI * self.get_figwidth())}


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """A decorator for a function that draws a figure. It applies `STYLE`, only during the call."""

    @wraps(draw)
    def within_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with mpl.rc_context(STYLE):
            figure = draw(*args, **kwargs)
            figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
            return figure

    return within_style


def name_label(name: str) -> str:
    """A user's name as plain text on one line, and short enough for an axis or a legend."""
    return plot_label(shortened(" ".join(name.split()), LONGEST_NAME))


def action_labels(names: Sequence[str]) -> tuple[str, ...]:
    """A legend's label for each of `ACTION_COLOURS`, given the receivers' names."""
    first, second = (plot_label(shortened(name, 20)) for name in (*names, "")[:2])
    return "idle", f"transmit to {first}", f"transmit to {second}", "sample"


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Keyword arguments of `plot` for each policy. Users' own take spare colours and markers in turn."""
    spare = zip(cycle(SPARE_COLOURS), cycle(SPARE_MARKERS))
    styles = {}
    for name in dict.fromkeys(names):
        label, colour, marker, dashes = POLICIES.get(name) or (plot_label(name), *next(spare), "-")
        styles[name] = {"label": label, "color": colour, "marker": marker, "linestyle": dashes}
    return styles


def legend_below(figure: Figure, handles: Iterable[Any], columns: int) -> None:
    """Add a legend under the figure.

    It keeps labels with a leading underscore, which matplotlib would drop.
    """
    handles = list(handles)
    legend = figure.legend(
        handles, ["-"] * len(handles), loc="outside lower center", ncols=columns, columnspacing=1
    )
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())


def figure_format(path: PathLike) -> str:
    """The format that a path's ending asks for."""
    return one_of("picture format", Path(path).suffix.lower().lstrip("."), FORMATS)


def save_figure(figure: Figure, *paths: PathLike) -> None:
    """Write atomically, and without a date, so that the same data give the same file."""
    for path in paths:
        kind = figure_format(path)
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
        with mpl.rc_context(STYLE), replacing(path) as file:
            figure.savefig(file, format=kind, dpi=250, metadata=undated)
