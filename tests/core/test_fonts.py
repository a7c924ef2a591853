"""Names in other scripts, with a font of our own making so that no system font is needed."""

import functools
import io
import warnings

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg

from fabgym import FabgymWarning
from fabgym.core import fonts
from fabgym.figures import new_figure

NAMES = ["刻蚀", "식각"]


@pytest.fixture(autouse=True)
def system_fonts(monkeypatch):
    """The list of the system's font files, empty to begin with."""
    manager, files = font_manager.fontManager, []
    own = [font for font in manager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    monkeypatch.setattr(fonts, "_warned_scripts", set())
    for name in "_installed", "_families_for":  # what they remember must not outlast the test
        monkeypatch.setattr(fonts, name, functools.cache(getattr(fonts, name).__wrapped__))
    return files


def write_font(path, name, letters):
    """Each letter is a black square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in (0, 1000), (1000, 1000), (1000, 0):
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "square"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "square"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": name, "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def chart():
    figure = new_figure(3, 2)
    axes = figure.add_subplot(title=NAMES[0])
    axes.barh(NAMES, [1, 2], label=NAMES[1])
    axes.legend()
    return figure


@pytest.mark.filterwarnings("error")
def test_fonts_installed_after_matplotlib_listed_them_draw_the_names(system_fonts, tmp_path):
    for number, name in enumerate(NAMES):
        system_fonts.append(write_font(tmp_path / f"{number}.ttf", f"Squares {number}", name))
    for kind in "png", "svg", "pdf":
        chart().savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    figure = new_figure(3, 2)
    figure.text(0.1, 0.3, "".join(NAMES), fontsize=36)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    black = (np.asarray(canvas.buffer_rgba())[..., 0] < 128).sum()
    assert black == pytest.approx(4 * 50**2, rel=0.05)  # 36 points are 50 pixels


def test_without_a_font_there_is_one_warning_with_the_cure():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for kind in "png", "pdf":
            chart().savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    [warning] = caught
    assert warning.category is FabgymWarning
    assert "刻" in str(warning.message)
    assert "fonts-noto-cjk" in str(warning.message)


@pytest.mark.filterwarnings("error")
def test_a_picture_whose_text_a_browser_draws_needs_no_font():
    drawing = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        chart().savefig(drawing, format="svg")
    assert all(name in drawing.getvalue() for name in NAMES)
