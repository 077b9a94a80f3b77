"""One RTD from the runs of several solvers or instances, and whether they are alike enough for that."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rtdkit.errors import InputError, Option, warn
from rtdkit.stats.distribution import RTD
from rtdkit.stats.homogeneity import homogeneity_pvalue
from rtdkit.stats.samples import SampleArrays, one_unit
from rtdkit.wording import count, show_p


def pool_samples(parts: Mapping[tuple[str, str], RTD], allowed: bool) -> RTD:
    """The pooled runs, with a warning unless they pass for alike. `parts` are by solver and instance."""
    solvers, instances = (list(dict.fromkeys(names)) for names in zip(*parts, strict=True))
    mixed = f"{count(len(solvers), 'solver')} and {count(len(instances), 'instance')}"
    if not allowed:
        raise InputError(
            f"the table holds {mixed}, but an RTD is of one solver on one instance; select its rows, "
            "use rtds(runs) for each pair, or pass ",
            Option("pool", True),
        )
    pooled, pvalue = pooled_test(list(parts.values()), " + ".join(solvers))
    if pvalue is None or pvalue < 0.05:
        finding = "cannot be shown to be alike" if pvalue is None else f"are inhomogeneous ({show_p(pvalue)})"
        warn(f"the runs of {mixed} {finding}, so their pooled RTD may describe none; see hardness(runs)")
    return pooled


def pooled_test(parts: Sequence[RTD], name: str) -> tuple[RTD, float | None]:
    """The pooled runs, and the p-value of one distribution for all parts, if that can be tested."""
    unit = one_unit([part.unit for part in parts])
    runs = [part._as_paid if part._n_early else part for part in parts]
    cost, solved = np.concatenate([r.cost for r in runs]), np.concatenate([r.solved for r in runs])
    # Where runs ended by themselves, the unsolved stay so for as long as any run of the pool goes on.
    longest = [cost.max() if part._n_early else math.inf for part in parts]
    cutoff = np.repeat(longest, [part.n_runs for part in parts])
    pooled = SampleArrays(cost, solved, unit, cutoff, sum(part.n_dropped for part in parts))
    return RTD._from_arrays(pooled, name, any(part._traced for part in parts)), homogeneity_pvalue(parts)
