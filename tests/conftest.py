import gc
import shlex
import signal
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from rtdkit.cli import main

matplotlib.use("Agg")  # not through the environment, which nbval's kernels would inherit
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks through all that the imports have made


@pytest.fixture(scope="session")
def shared():
    """The folder of SATLIB instances and UBCSAT reference runs, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the SATLIB instances and UBCSAT reference runs in ../shared")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder, checks its exit code, and returns its two streams."""
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        streams = capsys.readouterr()
        assert ending.value.code == code, streams.err
        return streams

    return call


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")  # for the processes that a test starts


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl-C, as do its children, so tests that send it would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
