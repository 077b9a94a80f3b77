"""How well the families describe real run lengths, and what they predict: for docs/methods/fits.md.

Usage: python benchmarks/onset.py [STORE]. It needs ../shared. The runs take a few minutes to measure, and are
kept in STORE, by default in the temporary folder.
"""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import rtdkit as rk
from rtdkit.stats.fit import FAMILIES, handicapped_aic

SHARED = Path(__file__).resolve().parents[2] / "shared"
STORE = Path(sys.argv[1] if len(sys.argv) > 1 else Path(tempfile.gettempdir()) / "rtdkit-onset")
SETTINGS = {
    "WalkSAT": [rk.WalkSAT(noise=noise) for noise in (0.4, 0.5, 0.6, 0.7)],
    "Novelty+": [rk.NoveltyPlus(noise=noise) for noise in (0.4, 0.5, 0.6, 0.7)],
    "GWSAT": [rk.GWSAT(wp=wp) for wp in (0.4, 0.5, 0.6)],
}
COLUMNS = ["exponential", "best of the first four", "onset", "preferred"]
CORES = 64
PILOT, FITTED, FRESH = range(3)  # seeds, so that no run both chooses and judges


def measured(solver: object, instance: Path, runs: int, seed: int, cutoff: int = 10**6) -> rk.RTD:
    store = STORE / str(seed) / instance.stem
    table = rk.measure(solver, instance, runs=runs, cutoff=cutoff, seed=seed, store=store, progress=False)
    return rk.RTD.from_runs(table)


def tuned(name: str, instance: Path) -> object:
    """The setting with the least mean cost in a pilot on this instance."""
    return min(SETTINGS[name], key=lambda solver: measured(solver, instance, 100, PILOT, 50_000).mean)


def fits(rtd: rk.RTD) -> dict[str, rk.Fit]:
    """The fit of each family that can be fitted, and the preferred one with the onset and without it."""
    found = {}
    for family in FAMILIES:
        with suppress(rk.InputError):
            found[family] = rk.fit(rtd, family)
    simpler = (fit for family, fit in found.items() if family != "onset")
    preferred = min(found.values(), key=handicapped_aic)
    return found | {"best of the first four": min(simpler, key=handicapped_aic), "preferred": preferred}


def passes(samples: list[dict[str, rk.Fit]]) -> list[object]:
    """A family that cannot be fitted or tested does not pass."""
    tests = ([sample[name].chi2 for sample in samples if name in sample] for name in COLUMNS)
    return [len(samples), *(sum(t.pvalue is not None and not t.rejected for t in own) for own in tests)]


def speedup_errors(sample: dict[str, rk.Fit], fresh: rk.RTD) -> list[float]:
    """Against the mean over the mean of the least of 64, taken over every choice of 64 fresh runs."""
    if fresh.n_solved < fresh.n_runs:
        raise SystemExit("a fresh run was cut off, so its mean is unknown")
    least = -np.diff(stats.hypergeom.pmf(0, fresh.n_runs, np.arange(fresh.n_runs + 1), CORES))
    truth = fresh.cost.mean() / (least @ fresh.cost)
    return [abs(sample[name].mean / sample[name].parallel(CORES).mean / truth - 1) for name in COLUMNS]


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    instances = sorted((SHARED / "satlib/uf100-430").iterdir())
    solvers = {name: [tuned(name, instance) for instance in instances] for name in SETTINGS}
    samples = {}
    row("samples that pass χ²", "of", *COLUMNS)
    for name, own in solvers.items():
        samples[name] = [fits(measured(*pair, 1000, FITTED)) for pair in zip(own, instances, strict=True)]
        row(f"tuned {name}", *passes(samples[name]))
    reference = rk.rtds(pd.read_csv(SHARED / "reference/ubcsat-runs.csv.gz"))
    for solver in dict.fromkeys(solver for solver, _ in reference):
        own_runs = [rtd for (name, _), rtd in reference.items() if name == solver and rtd.n_solved >= 50]
        row(f"UBCSAT's {solver}", *passes([fits(rtd) for rtd in own_runs]))

    walksat = samples["WalkSAT"]
    fresh = (measured(solvers["WalkSAT"][i], instances[i], 10_000, FRESH) for i in range(30))
    errors = np.array([speedup_errors(*pair) for pair in zip(walksat, fresh, strict=False)])
    for name, average in ("median", np.median), ("mean", np.mean), ("worst", np.max):
        row(f"{name} error on {CORES} cores", len(errors), *(f"{e:.1%}" for e in average(errors, axis=0)))

    print(
        f"\nThe onset is preferred on {sum(s['preferred'].family == 'onset' for s in walksat)} for WalkSAT."
    )
    for part in "params", "chi2", "intervals":
        start = time.process_time()
        for sample in walksat[:20]:
            getattr(rk.fit(sample["onset"].rtd, "onset"), part)
        print(f"A fit of 1,000 runs with its {part}: {(time.process_time() - start) / 20:.3f} s of CPU")


if __name__ == "__main__":
    main()
