"""What makes the notebooks a reproduction of the paper: saving their figures, and judging its claims.

This is no part of rtdkit's interface. The index notebook says how to copy a cell without it.
"""


def __getattr__(name: str) -> type:
    """`Lesson` is imported on demand, so that what merely starts a notebook does not load matplotlib."""
    if name != "Lesson":
        raise AttributeError(name)
    from suite.lesson import Lesson

    return Lesson
