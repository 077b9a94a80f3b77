import signal

import pytest


@pytest.fixture(autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl-C, as do its children, so tests that send it would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
