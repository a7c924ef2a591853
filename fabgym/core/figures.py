"""One look for every figure. Importing this module loads matplotlib."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from fabgym.core.files import PathLike, atomic
from fabgym.core.fonts import add_fallback_fonts, warn_of_boxes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#B8A800")
"""The colours of lines and bars, in the order of their use."""

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "font.size": 9,
    "legend.frameon": False,
    "svg.hashsalt": "fabgym",
}


@contextmanager
def style() -> Iterator[None]:
    """The project's style, as a `with` block or as the decorator `@style()`."""
    with matplotlib.rc_context(_STYLE):
        yield


class AnyScriptFigure(Figure):
    """A figure that finds fonts for its texts whenever it is drawn, whoever draws it."""

    def _repr_png_(self) -> bytes:
        """A notebook shows it by itself, also where pyplot was never imported."""
        with io.BytesIO() as picture, style():
            self.savefig(picture, format="png")
            return picture.getvalue()

    def draw(self, renderer: Any) -> None:
        with self._fonts_found():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **keywords: Any) -> Any:
        with self._fonts_found():
            return super().get_tightbbox(*arguments, **keywords)

    @contextmanager
    def _fonts_found(self) -> Iterator[None]:
        for axes in self.axes:  # ticks get their texts only when asked for them
            axes.get_xticklabels()
            axes.get_yticklabels()
        texts = [text for text in self.findobj(Text) if text.get_visible()]
        lacking = add_fallback_fonts(texts)
        if not lacking:
            yield
            return
        as_text = matplotlib.rcParams["svg.fonttype"] == "none"
        if not (as_text and self.canvas.get_default_filetype() == "svg"):  # a browser draws those
            warn_of_boxes(lacking)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            yield


def new_figure(width: float, height: float) -> Figure:
    """A figure, sized in inches, that needs no screen and no closing."""
    return AnyScriptFigure(figsize=(width, height), dpi=100, layout="constrained")


def label(text: object) -> str:
    """A user's name as a label that matplotlib shows as typed, also in a legend."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike, *, overwrite: bool = False) -> None:
    """Write it atomically, in the format of the file's suffix."""
    with atomic(path, overwrite=overwrite) as scratch, style():
        figure.savefig(scratch, dpi=130, format=scratch.suffix[1:] or "png")
