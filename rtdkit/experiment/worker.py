"""A process of its own for code that may hang or crash. Each thread has at most one."""


def dismiss() -> None:
    """End this thread's worker process, if it has one."""
