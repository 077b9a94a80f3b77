"""How a run has ended. Where two accounts of a run differ, the higher code holds."""

PENDING, SOLVED, CENSORED, FAILED = range(4)
