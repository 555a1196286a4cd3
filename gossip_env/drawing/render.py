"""Gymnasium's three render modes: "ansi" (text), "rgb_array" (pixels) and "human" (a window).

matplotlib is imported only when a picture is asked for.
"""

from typing import Any

import numpy as np

from gossip_env.network.parameters import Network, is_limited
from gossip_env.network.text import action_name
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import IntArray

RENDER_MODES = ["ansi", "rgb_array", "human"]
FRAME_INCHES = 6.4, 4.0  # Width and height. With limited feedback, two such panels stand side by side.
FRAME_DPI = 100


class Renderer:
    """Shows one lane's ages and last action in the given mode."""

    def __init__(self, network: Network, mode: str | None, frames_per_second: int) -> None:
        self._network = network
        self._mode = None if mode is None else one_of("render_mode", mode, RENDER_MODES)
        self._pause = 1 / frames_per_second
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_window": None}  # A copy opens a window of its own.

    def render(self, ages: IntArray, action: int, recorded: IntArray | None = None) -> Any:
        """Text for "ansi", an array (height, width, 3) for "rgb_array", and otherwise None.

        Args:
            ages: The true state (v_tx, v_1, …, v_N).
            action: The last action, or −1 before the first.
            recorded: With limited feedback, the ages that the transmitter has on record, shape (1 + N,).
        """
        if self._mode == "ansi":
            on_record = "" if recorded is None else f" | on record: {self._named(recorded)}"
            return f"TX {ages[0]} | {self._named(ages)}{on_record} | {self._caption(action)}"
        if self._mode == "rgb_array":
            return self._frame(ages, action, recorded)
        if self._mode == "human":
            self._show(ages, action, recorded)
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _named(self, ages: IntArray) -> str:
        return "  ".join(f"{name} {age}" for name, age in zip(self._network.names, ages[1:], strict=True))

    def _caption(self, action: int) -> str:
        return f"last action: {action_name(action, self._network.names)}"

    def _figure_size(self) -> tuple[float, float]:
        width, height = FRAME_INCHES
        return width * (2 if is_limited(self._network) else 1), height

    def _frame(self, ages: IntArray, action: int, recorded: IntArray | None) -> Any:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=self._figure_size(), dpi=FRAME_DPI)
        self._draw(figure, ages, action, recorded)
        pixels, (width, height) = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
        return np.frombuffer(pixels, dtype=np.uint8).reshape(height, width, 4)[..., :3].copy()

    def _show(self, ages: IntArray, action: int, recorded: IntArray | None) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure(figsize=self._figure_size(), dpi=FRAME_DPI)
            self._window.show()  # Warns if there is no display.
        self._window.clear()
        self._draw(self._window, ages, action, recorded)
        self._window.canvas.draw_idle()
        if self._window.canvas.required_interactive_framework:
            self._window.canvas.start_event_loop(self._pause)

    def _draw(self, figure: Any, ages: IntArray, action: int, recorded: IntArray | None) -> None:
        """Draw the true state, and beside it the recorded one if there is one."""
        from gossip_env.drawing.picture import draw_network

        title = self._caption(action)
        if recorded is None:
            draw_network(figure, self._network, ages, action, title)
            return
        left, right = figure.subfigures(1, 2)
        right.set_facecolor("0.96")
        draw_network(left, self._network, ages, action, f"true ages; {title}")
        on_record = f"on the transmitter's record, with feedback={self._network.feedback!r}"
        draw_network(right, self._network, recorded, action, on_record)
