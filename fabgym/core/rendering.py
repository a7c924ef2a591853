"""The three render modes, for any plant."""

from collections import defaultdict, deque
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.core.errors import unknown
from fabgym.core.plants import Plants

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_MODES = ("human", "rgb_array", "ansi")
TRAIL_LENGTH = 200
FRAME_INCHES = (9.6, 4.8)


class Renderer:
    """Keeps each plant's latest reports, and shows the plant as text, an image or a window."""

    def __init__(self, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise unknown("render mode", mode, RENDER_MODES)
        self.mode = mode
        self._trails: dict[int, deque[tuple[Any, ...]]] = defaultdict(deque)
        self._window: Figure | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def restart(self, plants: Plants, plant: int) -> None:
        self._trails[plant] = deque(maxlen=TRAIL_LENGTH)
        if self.mode == "human":
            self.render(plants, plant)

    def record(self, plants: Plants) -> None:
        for plant, row in enumerate(plants.reports.tolist()):
            self._trails[plant].append(row)
        if self.mode == "human":
            self.render(plants, 0)

    def render(self, plants: Plants, plant: int) -> Any:
        if self.mode == "ansi":
            return plants.describe(plant)
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from fabgym.core.figures import new_figure, style

        trail = np.array(list(self._trails[plant]), dtype=plants.report)
        with style():
            if self.mode == "rgb_array":
                canvas = FigureCanvasAgg(new_figure(*FRAME_INCHES))
                plants.draw(canvas.figure, plant, trail)
                canvas.draw()
                return np.asarray(canvas.buffer_rgba())[..., :3].copy()
            if plant == 0:  # one window: a batch shows its first plant
                self._show(plants, trail)
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self, plants: Plants, trail: Any) -> None:
        from matplotlib import pyplot

        from fabgym.core.figures import AnyScriptFigure

        if self._window is None:
            self._window = pyplot.figure(
                FigureClass=AnyScriptFigure, figsize=FRAME_INCHES, layout="constrained"
            )
            if self._window.canvas.required_interactive_framework:
                self._window.show()
        self._window.clear()
        plants.draw(self._window, 0, trail)
        self._window.canvas.draw_idle()
        self._window.canvas.flush_events()
