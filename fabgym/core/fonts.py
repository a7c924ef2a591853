"""Fonts for names in any script, of which matplotlib's default font has only a few."""

import unicodedata
import warnings
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.font_manager import fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from fabgym.core.errors import FabgymWarning

_warned_scripts: set[str] = set()  # rendering an episode draws a new figure for every frame


def add_fallback_fonts(texts: list[Text]) -> set[str]:
    """Add installed fonts for the letters that a text's own lacks. Returns those that none has."""
    lacking = {text: letters for text in texts if (letters := _lacking(text))}
    if not lacking:
        return set()
    families, nowhere = _families_for(frozenset().union(*lacking.values()))
    for text in lacking:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return nowhere


def warn_of_boxes(letters: set[str]) -> None:
    """One warning for all `letters`, unless their scripts have had one."""
    scripts = {unicodedata.name(letter, "?").split()[0] for letter in letters}
    if scripts <= _warned_scripts:
        return
    _warned_scripts.update(scripts)
    warnings.warn(
        f"no installed font has the letters {' '.join(sorted(letters)[:8])}, so figures show boxes "
        "for them. Install one that has, and draw again: the Noto fonts cover every script "
        "(on Debian or Ubuntu, apt install fonts-noto-cjk fonts-noto-core).",
        FabgymWarning,
        stacklevel=2,
    )


def _lacking(text: Text) -> set[str]:
    if text.get_text().isascii():
        return set()
    font = font_manager.get_font(fontManager.findfont(text.get_fontproperties()))
    letters = filter(str.isprintable, text.get_text())
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


@cache
def _families_for(letters: frozenset[str]) -> tuple[list[str], set[str]]:
    """The fewest font families that have these letters, and the letters that none has."""
    lacking, chosen = set(letters), []
    covered = {family: _covered(file, lacking) for family, file in _installed().items()}
    while lacking:
        covered = {family: held & lacking for family, held in covered.items()}
        best = max(covered, key=lambda family: len(covered[family]))
        if not covered[best]:
            break
        chosen.append(best)
        lacking -= covered[best]
    return chosen, lacking


def _covered(file: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(file)
    except (RuntimeError, OSError):  # removed since matplotlib listed it
        return set()
    return {letter for letter in letters if font.scalable and font.get_char_index(ord(letter))}


@cache
def _installed() -> dict[str, str]:
    """The file of each family's upright face of about normal weight; the plainest first."""
    # Matplotlib lists the fonts once, and never notices one that is installed later.
    known = {font.fname for font in fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(RuntimeError, OSError):  # as matplotlib passes over a font it cannot read
            fontManager.addfont(path)
    fonts = [
        font
        for font in fontManager.ttflist
        if font.style == "normal"
        and font.weight in range(300, 501)
        and "lastresort" not in font.name.lower().replace(" ", "")  # it has a box for every letter
    ]
    files: dict[str, str] = {}
    for font in sorted(fonts, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)):
        files.setdefault(font.name, font.fname)
    return files
