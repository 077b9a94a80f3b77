"""Short ways to look at imported runs."""

import warnings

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


def answered(read, source, match, answers, **options):
    """The runs with these `answers`, for each of which the refusal of this source has a blank."""
    with pytest.raises(rk.InputError, match=match) as refusal:
        read(source, **options)
    assert [keyword for keyword in answers if f"{keyword}='___'" not in str(refusal.value)] == []
    return read(source, **options | answers)


def quietly(read, source, **options):
    """The table, and the warnings of its reading as one text."""
    with warnings.catch_warnings(action="ignore", category=rk.RtdkitWarning):
        table = read(source, **options)
    return table, "\n".join(table.attrs["reading"]["warnings"])
