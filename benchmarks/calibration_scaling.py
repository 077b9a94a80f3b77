"""Growth with size

An instance's typical cost is n^2.5 or 1.025^n, times a lognormal number with σ = 1. Each has five exponential
runs. "Repeated" is five sizes with 30 instances of each, and "distinct" is 150 sizes. The "cutoff" is the
typical cost of size 290, and the "low cutoff" that of size 200.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from error_rates import Outcome, Table, main, table
from laws import within

import rtdkit as rk

EXPONENT, BASE, RUNS = 2.5, 1.025, 5
LAWS = {"polynomial": lambda n: n**EXPONENT, "exponential": lambda n: BASE**n}


def repeated(low: float, high: float) -> np.ndarray:
    return np.repeat(np.geomspace(low, high, 5), 30)


def draw(law: Callable, sizes: np.ndarray, cutoff: float, rng: np.random.Generator) -> pd.DataFrame:
    typical = law(sizes) * rng.lognormal(0, 1, len(sizes))
    instance = np.repeat(np.arange(len(sizes)), RUNS)
    cost = np.minimum(typical[instance] * rng.exponential(1 / math.log(2), len(instance)), cutoff)
    return pd.DataFrame({"instance": instance, "n": sizes[instance], "cost": cost, "cutoff": cutoff})


def trial(law: str, sizes: np.ndarray, cutoff_size: float, rng: np.random.Generator) -> Outcome:
    growth = rk.scaling(draw(LAWS[law], sizes, LAWS[law](cutoff_size), rng), "n")
    truth = (EXPONENT, growth.exponent_interval) if law == "polynomial" else (BASE, growth.base_interval)
    return {
        "right law": growth.verdict == law,
        "wrong law": growth.verdict not in (law, "undecided"),
        "b covered": within(*truth),
        "false alarm": not growth.extrapolates,
    }


@table(samples=100)
def laws() -> Table:
    """Naming the law

    The rest of the verdicts are undecided. A false alarm is a failed extrapolation check.
    """
    designs = {
        "20–320 repeated": (repeated(20, 320), math.inf),
        "20–320 repeated, cutoff": (repeated(20, 320), 290),
        "20–320 distinct, cutoff": (np.linspace(20, 320, 150), 290),
        "20–320 repeated, low cutoff": (repeated(20, 320), 200),
        "100–130 repeated": (repeated(100, 130), math.inf),
    }
    for design, (sizes, cutoff_size) in designs.items():
        for law in LAWS:
            yield f"{law}, {design}", partial(trial, law, sizes, cutoff_size)


if __name__ == "__main__":
    main()
