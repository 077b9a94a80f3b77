"""Labels: a formula is typeset, any other name appears as typed, and every letter finds a font."""

import re
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from rtdkit.wording import tidy

_DOLLAR = r"(?<!\\)\$"
# A pair of dollars that is no pair of shell variables, as in "$1 $2" or "$HOME/$SEED": it holds a TeX
# command, or else it closes after no space and before no name.
_FORMULA = re.compile(r"\$[^$]*\\[a-zA-Z][^$]*\$|\$[^$]*[^$\s]\$(?![\w{(])")


def plain(name: str) -> str:
    """The name with round numbers, and with its dollar signs escaped unless they enclose formulas."""
    name = tidy(name)
    if "$" not in _FORMULA.sub("", name) and _is_mathematics(name):
        return name
    return name.replace("$", r"\$")


def legend_label(name: str) -> str:
    """The same for a legend, from which matplotlib would drop a label that starts with _."""
    return ("\u200b" if name.startswith("_") else "") + plain(name)


def set_entry(text: Text, label: str) -> None:
    """Write a legend's entry, which may be that of a line that the user drew."""
    label = label.removeprefix("\u200b")
    mathematics = _is_mathematics(label)
    text.set(text=label if mathematics else label.replace(r"\$", "$"), parse_math=mathematics)
    find_fonts(text)


def _is_mathematics(label: str) -> bool:
    """Whether the label has formulas, and matplotlib can typeset them all."""
    lines = [line for line in label.split("\n") if re.search(_DOLLAR, line)]
    try:
        for line in lines:
            MathTextParser("path").parse(line)
    except (ValueError, RecursionError):
        return False
    return bool(lines)


def find_fonts(text: Text) -> None:
    """Do without LaTeX, and add installed fonts for the letters that the text's own font lacks."""
    text.set_usetex(False)
    own = font_manager.findfont(text.get_fontproperties())
    missing = (letter for letter in text.get_text() if letter > "~" and not _has(own, letter))
    if extra := sorted({family for letter in missing if (family := _family_with(letter))}):
        text.set_fontfamily([*text.get_fontfamily(), *extra])


def _has(font: Any, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(font).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or not scalable
        return False


@cache
def _family_with(letter: str) -> str | None:
    # matplotlib's Last Resort font has a placeholder for every letter.
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    fonts.sort(key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name))
    return next((font.name for font in fonts if _has(font.fname, letter)), None)
