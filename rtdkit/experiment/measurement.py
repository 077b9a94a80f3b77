"""The runs of one solver on one instance, while they are being measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtdkit.experiment.protocol import Batch, Solver


@dataclass(eq=False)
class Measurement:
    """`batch` holds the runs to be made. Where a store had the others, `todo` holds their numbers."""

    solver: Solver
    instance: Any
    name: str
    content: str
    runs: Batch
    batch: Batch
    todo: np.ndarray | None = None

    @property
    def numbers(self) -> np.ndarray:
        """The numbers of the runs in `batch`."""
        return np.arange(len(self.batch.seeds)) if self.todo is None else self.todo

    def skip(self, known: np.ndarray) -> None:
        """Leave out of the batch the runs marked as known, whose results are in `runs` already."""
        self.todo = np.flatnonzero(~known)
        self.batch = Batch(self.runs.seeds[self.todo], self.runs.cutoff, self.runs.stop)

    def results(self) -> Batch:
        """All the runs, known and made."""
        if self.todo is not None:
            self.runs.adopt(self.batch, self.todo)
        return self.runs
