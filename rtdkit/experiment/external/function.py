"""Python functions as solvers."""

import inspect
import math
import random
from collections.abc import Callable
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from rtdkit.errors import InputError
from rtdkit.experiment.digest import digest, home_module
from rtdkit.experiment.external.worker import Attempt, Isolated, RunError
from rtdkit.experiment.instances import describe
from rtdkit.experiment.pickling import copier
from rtdkit.experiment.protocol import as_label


class Function(Isolated):
    """A function `fn(instance, seed, cutoff) -> (cost, solved)` as a solver. Any object is an instance.

    The function should give up once its cost reaches `cutoff`, which is `math.inf` when there is none, and
    make no other use of it. Runs are made in worker processes, each on a fresh copy of the instance. An
    exception or a crash becomes that run's `error`.

    Args:
        fn: The function, which may be defined in a notebook.
        unit: What a cost counts.
        name: The run table's `solver`. By default, the function's name.

    >>> import random
    >>> def guess(sides, seed, cutoff):
    ...     rng, throws = random.Random(seed), 1
    ...     while rng.randrange(sides):
    ...         throws += 1
    ...     return throws, True
    >>> Function(guess, unit="throws")
    Function('guess', unit='throws')
    """

    def __init__(
        self,
        fn: Callable[[Any, int, Any], tuple[float, bool]],
        *,
        unit: str = "steps",
        name: str | None = None,
    ) -> None:
        try:
            inspect.signature(fn).bind("instance", "seed", "cutoff")
        except TypeError as error:
            raise InputError(
                f"Function needs fn(instance, seed, cutoff) -> (cost, solved): {error}"
            ) from None
        except ValueError:
            pass  # compiled functions may not tell their signature
        self._fn = fn
        self._unit = as_label(unit, "unit")
        self._name = _name(fn) if name is None else as_label(name, "name")

    @property
    def exact_cutoff(self) -> bool:
        return False  # only the function knows where it gives up

    @property
    def modules(self) -> set[str]:
        home = home_module(self._fn)
        return {home} if home else set()

    def fingerprint(self) -> str:
        return f"function {self.unit} {digest(self._fn, deep=True, paths=False)}"

    def _start(self, instance: Any, scratch: Path) -> Attempt:
        fresh = copier(instance)  # what one run does to its instance must not reach the next

        def attempt(seed: int, cutoff: float) -> tuple[float, bool]:
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002 (for functions that draw from the global generators)
            return _checked(self._fn(fresh(), seed, cutoff), cutoff)

        return attempt


def _name(fn: Any) -> str:
    if isinstance(fn, partial):
        settings = [*map(describe, fn.args), *(f"{k}={describe(v)}" for k, v in sorted(fn.keywords.items()))]
        return f"{_name(fn.func)}({', '.join(settings)})"
    return getattr(fn, "__name__", type(fn).__name__).strip("<>")


def _checked(result: Any, cutoff: float) -> tuple[float, bool]:
    cost, solved = result if isinstance(result, tuple | list) and len(result) == 2 else (None, None)
    truth = solved is None or (isinstance(solved, int | np.integer | np.bool_) and solved in (0, 1))
    if not (truth and isinstance(cost, Real) and not isinstance(cost, bool)):
        raise RunError(f"it returned {result!r:.80}; return (cost, solved), a number and True or False")
    if not 0 <= min(float(cost), cutoff) < math.inf:
        raise RunError(f"it returned the cost {cost}; return a finite number of at least 0")
    return float(cost), bool(solved)
