"""What the notebooks share: the rules that choose instances and settings, the page, and the paper's claims.

This is no part of rtdkit's interface. Every measurement and analysis in the notebooks is an `rk.` call.
"""

from suite.lesson import Lesson

__all__ = ["Lesson"]
