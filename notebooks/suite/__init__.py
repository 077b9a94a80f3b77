"""What makes the notebooks a reproduction of the paper: saving their figures, and judging its claims.

This is no part of rtdkit's interface. A cell copied without its `lesson.` lines needs none of it.
"""


def __getattr__(name: str) -> type:
    """`Lesson` is imported on demand, so that what merely starts a notebook does not load matplotlib."""
    if name != "Lesson":
        raise AttributeError(name)
    from suite.lesson import Lesson

    return Lesson
