"""A solver whose runs are known without running it, and help with real processes."""

import os
import subprocess
import sys
import textwrap
import time

import psutil

from rtdkit.experiment.protocol import Solver
from rtdkit.runs.status import CENSORED, SOLVED


class Modulo(Solver):
    """On the instance n, the run with seed s costs s % n + 1. It notes the seeds that it was run with."""

    unit = "steps"

    def __init__(self, name="modulo", code="1"):
        self._name, self.code, self.made = name, code, []

    @property
    def name(self):
        return self._name

    def fingerprint(self):
        return self.code

    def prepare(self, instance):
        def run(batch):
            while claimed := batch.claim(7):
                for i in claimed:
                    self.made.append(int(batch.seeds[i]))
                    cost = batch.seeds[i] % instance + 1
                    batch.cost[i] = min(cost, batch.cutoff)
                    batch.status[i] = SOLVED if cost <= batch.cutoff else CENSORED

        return run


class Stopwatch(Modulo):
    """The same, as if its costs were times."""

    unit = "seconds"


def start(code, folder, **environment):
    """A Python process that runs this code as a script in the folder, in a process group of its own."""
    (folder / "script.py").write_text(textwrap.dedent(code))
    return subprocess.Popen(
        [sys.executable, "-B", "script.py"],
        cwd=folder,
        env=os.environ | environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )


def output(code, folder, **environment):
    process = start(code, folder, **environment)
    out, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    return out


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def lines(path):
    return path.read_text().split() if path.exists() else []


def alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
