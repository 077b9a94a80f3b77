"""Short ways to look at imported runs."""

import numpy as np
import pytest

import rtdkit as rk


def brief(runs):
    """The costs, with + for a censored run and ! for a crash."""
    marks = np.where(runs["error"].notna(), "!", np.where(runs["solved"], "", "+"))
    return " ".join(f"{cost:.10g}{mark}" for cost, mark in zip(runs["cost"], marks, strict=True))


def samples(runs):
    """Each solver and instance with its `brief` runs."""
    return {f"{a} on {x}": brief(own) for (a, x), own in runs.groupby(["solver", "instance"], sort=False)}


def as_suggested(read, source, match=None, **options):
    """The runs by the call with which the refusal of this source ends."""
    with pytest.raises(rk.InputError, match=match) as refusal:
        read(source, **options)
    return read(source, **options | refusal.value.parts[-1].changes)
