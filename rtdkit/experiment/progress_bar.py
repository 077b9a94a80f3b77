"""The progress bar of `measure`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtdkit.experiment.scheduling import Measurement


@contextmanager
def progress_bar(samples: list[Measurement], wanted: bool | None) -> Iterator[Callable[[], None]]:
    """A function that updates the bar. Unless asked for, the bar appears only with the first update."""
    bar: Any = None

    def update() -> None:
        nonlocal bar
        total = sum(len(sample.runs.seeds) for sample in samples)
        done = total - sum(len(s.batch.seeds) - np.count_nonzero(s.batch.status) for s in samples)
        if bar is None:
            bar = _tqdm()(
                total=total, initial=done, unit=" runs", leave=bool(wanted), miniters=0, smoothing=0
            )
        bar.update(done - bar.n)

    if wanted is None and not (_in_notebook() or (sys.stderr and sys.stderr.isatty())):
        wanted = False
    try:
        if wanted:
            update()
        yield update if wanted is None or wanted else lambda: None
    finally:
        if bar is not None:
            update()
            bar.close()


def _in_notebook() -> bool:
    """Whether somebody is watching a kernel. Papermill and nbconvert say that nobody could type an answer."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return bool(getattr(getattr(shell, "kernel", None), "_allow_stdin", False))


def _tqdm() -> Any:
    from importlib.util import find_spec

    from tqdm import std

    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm import notebook

        return notebook.tqdm
    return std.tqdm
