"""What was run and where, and how the file was read."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rtdkit.report.findings import Findings
from rtdkit.report.layout import Table, facts
from rtdkit.runs.importing.interpret import in_words
from rtdkit.runs.setup import Setup
from rtdkit.wording import count, is_time, listed, show_cost, show_span

_CLOCKS = {"cpu": "CPU time", "wall": "elapsed time"}
_MACHINE = "{cpu} ({cores}-core), {system}"
_CALL = "on {date!s:.10} by rtdkit {rtdkit}; seed: {seed}; runs at a time: {workers}"


def reading(record: dict[str, Any]) -> Table:
    return facts(f"Read {count(record['runs'], 'run')} from {record['format']}", in_words(record).items())


def scope(found: Findings) -> str:
    first, clock = found.entries[0], _clock(found)
    solvers = count(len(found.names), "solver") if len(found.names) > 1 else first.solver
    instances = count(found.n_instances, "instance") if found.n_instances > 1 else first.instance
    return f"{count(found.n_runs, 'run')} of {solvers} on {instances}{f', in {clock}' if clock else ''}"


def setup(found: Findings) -> Table:
    runs, calls, clock = found.runs, found.setups, _clock(found)
    sizes, cost = [entry.rtd.n_runs for entry in found.entries], listed(runs["unit"].unique())
    if any(map(is_time, runs["unit"].unique())):
        cost += f" of {clock}" if clock else "; whether of CPU or elapsed time is not recorded"
    limits = runs[np.isfinite(runs["cutoff"])].groupby("unit")["cutoff"]
    cutoffs = (show_span(show_cost(own.min(), unit), show_cost(own.max(), unit)) for unit, own in limits)
    machines = (machine for call in calls for machine in call.get("machines", []))
    programs = ((str(each.get("name")), _program(each)) for each in _solvers(calls) if "command" in each)
    items = [
        ("solvers", "; ".join(found.names)),
        *dict.fromkeys(programs),
        ("runs", f"{show_span(f'{min(sizes):,}', f'{max(sizes):,}')} for each solver and instance"),
        ("cost", cost),
        ("cutoff", "; ".join(cutoffs) or "none"),
        ("machine", _filled(_MACHINE, machines) or "not recorded"),
        ("measured", _filled(_CALL, calls)),
    ]
    return facts("What was run", items)


def _solvers(records: list[Setup]) -> Iterator[Setup]:
    """The records of all the solvers in these, with those within strategies."""
    for record in records:
        yield from record.get("solvers", [])
        yield from _solvers(record.get("solvers", []))


def _clock(found: Findings) -> str:
    """The kind of time, from the set-up or else from the name of the cost's column. Empty if unknown."""
    if not any(is_time(own[0].rtd.unit) for own in found.solvers.values()):
        return ""
    kinds = {str(record.get("cost")) for record in _solvers(found.setups)} & _CLOCKS.keys()
    if not kinds and found.reading:
        kinds = set(re.findall("cpu|wall", " ".join(found.reading["columns"]["cost"]).lower()))
    return " and ".join(_CLOCKS[kind] for kind in sorted(kinds))


def _program(record: Setup) -> str:
    return " ".join(record["command"]) + (", on a shuffled formula" if record.get("shuffle") else "")


def _filled(template: str, records: Iterable[Setup]) -> str:
    """The template for each distinct record. A field that a record lacks is a question mark."""
    return "; ".join(dict.fromkeys(template.format_map(defaultdict(lambda: "?", each)) for each in records))
