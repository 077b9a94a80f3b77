"""The error rate that the report keeps to, and what its parts share."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K")

LEVEL, RISK = 0.95, 0.05
FOUND, CLEAR, MOOT = "found", "clear", "not applicable"
Outcome = tuple[str, str]  # of a check: one of those, and paragraphs whose first line can stand alone


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def strict_level(tests: int) -> float:
    """Bonferroni's level for each of so many tests, as far as the analyses go."""
    return min(1 - RISK / max(tests, 1), 0.999999)
