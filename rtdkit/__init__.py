"""Evaluate Las Vegas algorithms by their run-time distributions (Hoos and Stützle, 1998).

Names load on first use, so that the command starts at once and analysing a table never loads Numba.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["InputError", "RtdkitWarning"],
    "experiment.function": ["Function"],
    "experiment.measure": ["measure"],
    "experiment.read": ["read_runs"],
    "experiment.strategies": ["Luby", "Restarting", "Schedule"],
    "experiment.write": ["write_runs"],
    "sat.cnf": ["CNF"],
    "sat.command": ["Command"],
    "sat.dimacs": ["read_cnf", "read_cnfs", "write_cnf"],
    "sat.generate": ["random_ksat"],
    "sat.solvers": [
        "GSAT", "GSATTabu", "GWSAT", "HSAT", "Novelty", "NoveltyPlus", "ProbSAT", "WalkSAT", "WalkSATTabu",
        "solver",
    ],
    "stats": [
        "RTD", "anytime", "compare", "cutoff_for", "fit", "hardness", "restart", "rtds", "speedup", "tangent",
    ],
}  # fmt: skip
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = [*_HOME, "plot"]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _import_module(".plot", __name__)
        if name not in _HOME:
            raise AttributeError(f"module 'rtdkit' has no attribute {name!r}")
        globals()[name] = value = getattr(_import_module(f".{_HOME[name]}", __name__), name)
        return value

    def __dir__() -> list[str]:
        return sorted(__all__)
