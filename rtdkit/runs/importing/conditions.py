"""A condition for success, such as "conflicts == 0" or "best <= optimum". It is parsed, and never run."""

import operator
import re

import numpy as np

from rtdkit.errors import InputError, Keyword, unknown
from rtdkit.runs.importing.numbers import is_flag, is_numeric, read_numbers
from rtdkit.runs.importing.raw_table import RawTable, quoted
from rtdkit.runs.importing.vocabulary import BLANK, FALSE, TRUE, key

_OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_SIGN = re.compile("|".join(_OPERATORS))
_NUMBER = re.compile(r"(?i)[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf)")


def is_condition(raw: RawTable, text: str) -> bool:
    """A real column of that name comes first."""
    spelt = {"".join(name.lower().split()) for name in raw.cells}
    return bool(_SIGN.search(text)) and "".join(text.lower().split()) not in spelt


def evaluate(raw: RawTable, text: str, decimal: str | None) -> tuple[np.ndarray, list[str]]:
    """Where a column compares so with another column, a number or a word; and the columns that this uses.

    It never holds for an empty cell. Quotation marks make a word of a name.
    """
    signs = list(_SIGN.finditer(text))  # a column's own name may hold one
    sign = next((it for it in reversed(signs) if raw.find(text[: it.start()])), signs[0])
    left, right = raw.require(text[: sign.start()].strip()), text[sign.end() :].strip()
    compare, orders = _OPERATORS[sign[0]], sign[0][0] in "<>"
    word = re.fullmatch(r"""(["'])([^"']*)\1""", right)
    other = None if word or (_NUMBER.fullmatch(right) and right not in raw.cells) else raw.find(right)
    if not (word or other) and (not right or _SIGN.search(right)):
        raise InputError(
            Keyword("solved"),
            f" compares one column with one number, word or column, unlike {text!r:.80}; "
            "where several comparisons must hold, put commas between them",
        )
    columns = [left, other] if other else [left]
    numeric = all(is_numeric(raw, name) for name in columns)
    if numeric and (other or _NUMBER.fullmatch(right)):
        ours = read_numbers(raw, left, decimal).values
        theirs = read_numbers(raw, other, decimal).values if other else float(right)
        return compare(ours, theirs) & ~np.isnan(ours) & ~np.isnan(theirs), columns
    if numeric and not word and (orders or key(right) not in {*raw.words(left), *TRUE, *FALSE}):
        raise raw.error(str(unknown("column", right, raw.cells)))
    if orders:
        raise raw.error(f"{sign[0]} compares numbers, but {text!r:.80} has text on one side; use == or !=")
    right = word[2] if word else right
    same = raw.mapped(left, key) == raw.mapped(other, key) if other else _rows_with(raw, left, right)
    filled = ~np.any([raw.holds(name, BLANK - {key(right)}) for name in columns], axis=0)
    return compare(same, True) & filled, columns


def _rows_with(raw: RawTable, column: str, word: str) -> np.ndarray:
    """The rows that hold this word. In a column of flags, 1, true and yes are one word."""
    if is_flag(raw, column) and key(word) in TRUE | FALSE:
        return raw.holds(column, TRUE if key(word) in TRUE else FALSE)
    if not (rows := raw.holds(column, [key(word)])).any():
        raw.warn(f"{column!r} is never {word!r}; its values are {quoted(raw.sample(column))}")
    return rows
