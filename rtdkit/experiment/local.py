"""Making the runs on this machine's cores."""

from collections.abc import Callable
from functools import partial
from threading import Lock

from rtdkit.experiment.external.worker import dismiss
from rtdkit.experiment.measurement import Measurement
from rtdkit.experiment.protocol import Runner
from rtdkit.experiment.rounds import Rounds, Runners, take_turns


def local_jobs(samples: list[Measurement], rounds: Rounds, workers: int) -> list[Callable[[], None]]:
    """A job for each thread. All walk through the counted samples in order, and then share the rounds."""
    stations = [_Station(sample) for sample in samples if len(sample.batch.seeds) and not sample.solver.timed]
    runners = Runners([partial(sample.solver.prepare, sample.instance) for sample in rounds.samples])
    for batch in (rounds.batch, *(sample.batch for sample in samples)):
        batch.threads = workers

    def walk() -> None:
        try:
            for station in stations:
                station.work()
            dismiss()  # what a counting function has left running must not be timed
            take_turns(runners, rounds.owners, rounds.batch, rounds.hand_in)
        finally:
            dismiss()

    return [walk] * min(workers, sum(len(sample.batch.seeds) for sample in samples))


class _Station:
    """A sample that the first thread to arrive prepares, and the first to leave releases."""

    def __init__(self, sample: Measurement) -> None:
        self.sample, self.lock = sample, Lock()
        self.runner: Runner | None = None

    def work(self) -> None:
        batch = self.sample.batch
        with self.lock:
            if batch.stop[0] or batch.claimed[0] >= len(batch.seeds):
                return
            runner = self.runner = self.runner or self.sample.solver.prepare(self.sample.instance)
        runner(batch)
        self.runner = None
