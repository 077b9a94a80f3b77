"""What makes the notebooks a reproduction of the paper: saving their figures, and judging its claims.

This is no part of rtdkit's interface. A cell copied without its `lesson.` lines needs none of it.
"""

from suite.lesson import Lesson

__all__ = ["Lesson"]
