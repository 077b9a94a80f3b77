import numpy as np
import pytest

import rtdkit as rk
from rtdkit.runs.table import improvements, trace_table


@pytest.fixture
def traced():
    """Makes the trace table of an array that has each run's value at steps 1, 2, 3, ... NaN is none."""

    def table(values, maximize=False, **columns):
        runs, steps = np.shape(values)
        run, step = np.indices((runs, steps)).reshape(2, -1)
        usual = {"solver": "a", "instance": "x", "unit": "steps", "length": steps, "cutoff": steps}
        log = trace_table(
            run=run, cost=step + 1, value=np.ravel(values), maximize=maximize, **usual | columns
        )
        return improvements(log)

    return table


@pytest.fixture
def colouring(shared):
    """Two solvers on one graph, with ten runs each and many ties."""
    columns = {"value": "best", "cost": "time", "solver": "alg", "instance": "inst", "ignore": "titer"}
    traces = rk.read_traces(shared / "public/gcp2x2.csv", maximize=False, cutoff=1, **columns)
    return traces[traces["instance"] == "DSJC500.5"]
