"""Run tables whose truth is known, and the awkward ones that a report must survive."""

import json

import numpy as np
import pandas as pd

from rtdkit.report import assess
from rtdkit.runs.table import run_table

ODD_NAMES = ["<script>alert(1)</script>", "$a$ | _b_ & {c}", "求解器 Решатель"]


def summary(runs, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(assess(runs, **options).to_json(), parse_constant=refuse)


def answer(document, question):
    return " ".join(each["text"] for each in document["answers"] if each["question"] == question)


def pitfalls(document):
    return {each["check"]: each["text"] for each in document["pitfalls"] if each["status"] == "found"}


def sample(cost, solver="a", instance="x", cutoff=np.inf, unit="steps"):
    """Runs of these costs, censored at the cutoff. NaN is a crash."""
    cost = np.asarray(cost, float)
    return run_table(
        solver=solver,
        instance=instance,
        run=np.arange(len(cost)),
        cost=np.minimum(cost, cutoff),
        solved=cost <= cutoff,
        cutoff=cutoff,
        unit=unit,
        error=np.where(np.isnan(cost), "out of memory", None),
    )


def table(*samples):
    return pd.concat(samples, ignore_index=True)


def exponential(runs, mean=1000, seed=0):
    return np.random.default_rng(seed).exponential(mean, runs)


def stagnating(runs, seed=0):
    """Quick three times in ten, and otherwise never."""
    return np.where(np.random.default_rng(seed + 1).random(runs) < 0.3, exponential(runs, 50, seed), np.inf)


def one_run_each():
    hardness = 10 ** np.random.default_rng(0).uniform(0, 4, 40)
    return table(
        *(
            sample(exponential(1, mean * slowness, seed=slowness * 100 + i), solver, f"i{i}", 5000, "seconds")
            for solver, slowness in [("quick", 1), ("slow", 10)]
            for i, mean in enumerate(hardness)
        )
    )


def everything_odd():
    a, b, c = ODD_NAMES
    return table(
        sample(stagnating(300), a, b, 5000),
        sample([0] * 20, a, "zeros"),
        sample([7] * 20, a, "constant"),
        sample([3], a, "one run"),
        sample(np.r_[exponential(300), [np.nan] * 5], b, b, 5000),
        sample([np.nan] * 4, b, "zeros"),
        sample([np.inf] * 20, b, "constant", 100),
        sample(exponential(40, 0.01).round(2), c, b, unit="seconds"),
        sample(exponential(40), c, "its own"),
    )
