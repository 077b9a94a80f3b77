"""Python functions as solvers."""

import hashlib
import inspect
import math
import random
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rtdkit.errors import InputError, Keyword, Option, real, warn
from rtdkit.experiment.digest import digest, home_module
from rtdkit.experiment.external.recorder import EndOfRun, Recorder, follow_generator
from rtdkit.experiment.external.stopwatch import CLOCKS, MAY_WARM_UP, Stopped, stopwatch, unit_for
from rtdkit.experiment.external.worker import FOR_TRACE, Attempt, Isolated
from rtdkit.experiment.instances import short_name
from rtdkit.experiment.pickling import copier
from rtdkit.experiment.protocol import Batch, RunError, as_cutoff, as_label
from rtdkit.experiment.seeds import MAX_SEED
from rtdkit.runs.status import CENSORED
from rtdkit.wording import show_number

WARMUP = 2.0  # seconds


class Function(Isolated):
    """A Python function as a solver. It counts its own cost, or rtdkit times it. Any object is an instance.

    A counting function is `fn(instance, seed, cutoff) -> (cost, solved)`. It should give up once its cost
    reaches `cutoff`, which is `math.inf` when there is none, and make no other use of it.

    A timed function is `fn(instance, seed) -> solved`. It is ended at the cutoff, even inside C code.
    Start-up is kept out of its time: before its first run on an instance a worker makes an untimed call,
    and any run that imports a module or compiles with Numba is made again.

    For `trace`, the function is a generator. One that counts yields `(cost, value)`. A timed one yields the
    value alone, and may take `cutoff` as a third argument. For a library that calls the objective itself,
    see `Optimiser`.

    Runs are made in worker processes, each on a fresh copy of the instance. An exception or a crash becomes
    that run's `error`.

    Args:
        fn: The function, which may be defined in a notebook. It must draw all randomness from `seed`.
        cost: "cpu" to time it in CPU seconds, threads and child processes included, or "wall" for elapsed
            seconds. By default the function counts.
        unit: What a counting function counts; "steps" by default.
        timeout: Elapsed seconds after which any run is ended. A counting function's run is then a failure
            of unknown cost, which the table has as unsolved at cost 0.
        warmup: The seconds beyond its limits that a call gets for starting up. With 0, each run is one call,
            and start-up is part of the time.
        name: The run table's `solver`. By default, the function's name.

    Examples:
        >>> import rtdkit as rk
        >>> import random
        >>> def guess(sides, seed, cutoff):
        ...     rng, throws = random.Random(seed), 1
        ...     while rng.randrange(sides):
        ...         throws += 1
        ...     return throws, True
        >>> rk.Function(guess, unit="throws")
        Function('guess', unit='throws')

        Timed, and stopped after a second of CPU time:

        >>> def bogosort(n, seed):
        ...     rng, cards = random.Random(seed), list(range(n, 0, -1))
        ...     while cards != sorted(cards):
        ...         rng.shuffle(cards)
        ...     return True
        >>> runs = rk.measure(rk.Function(bogosort, cost="cpu"), 4, runs=10, cutoff=1, workers=1)
        >>> runs.unit[0], bool(runs.solved.all())
        ('seconds', True)
    """

    _warmup = WARMUP
    _default_unit = "steps"

    def __init__(
        self,
        fn: Callable[..., Any],
        *,
        cost: Literal["cpu", "wall"] | None = None,
        unit: str | None = None,
        timeout: float | None = None,
        warmup: float = WARMUP,
        name: str | None = None,
    ) -> None:
        if cost is not None and cost not in CLOCKS:
            raise InputError(f"cost must be 'cpu' or 'wall', not {cost!r}; a function that counts needs none")
        self._check_signature(fn, timed=cost is not None)
        self._fn = fn
        self._unit = unit_for(cost, unit, self._default_unit)
        self._name = _name(fn) if name is None else as_label(name, "name")
        if cost is not None or timeout is not None:  # a store may know this object by its attributes
            self._clock, self._timeout = cost, as_cutoff(timeout, "timeout")
            self._warmup = real("warmup", warmup, 0)

    @property
    def exact_cutoff(self) -> bool:
        # Only then is the function not told the cutoff.
        return bool(self._clock) and not _is_generator_with_cutoff(self._fn)

    @property
    def modules(self) -> set[str]:
        home = home_module(self._fn)
        return {home} if home else set()

    def fingerprint(self) -> str:
        text = f"function {self.unit} {digest(self._fn, deep=True, paths=False)}"
        return f"{text} {self._clock} {self._timeout} {self._warmup}" if self.ends_hung_runs else text

    def setup(self) -> dict[str, Any]:
        fn = self._fn.func if isinstance(self._fn, partial) else self._fn
        fn = fn if hasattr(fn, "__qualname__") else type(fn)
        record = super().setup() | {"function": f"{getattr(fn, '__module__', '')}.{fn.__qualname__}"}
        with suppress(Exception):  # it was typed at a prompt, is compiled, or its file has been edited since
            record["source_sha256"] = hashlib.sha256(inspect.getsource(fn).encode()).hexdigest()
        return record | {"warmup": self._warmup} if self._clock else record

    def check_untraced(self) -> None:
        if is_generator(self._fn):
            raise InputError(f"{self.name} is a generator, {FOR_TRACE}")

    def review(self, batches: list[Batch]) -> None:
        if not self._clock:
            return
        status = np.concatenate([batch.status for batch in batches])
        cost = np.concatenate([batch.cost for batch in batches])
        limit = min(batches[0].cutoff, self._timeout)
        if self._warmup and len(cost) > 1 and np.all((status == CENSORED) & np.isin(cost, (0, limit))):
            warn(
                f"{self.name}: every run had to be stopped. If the function needs more than "
                f"{show_number(self._warmup)} seconds to start up, that may be why; then raise ",
                Keyword("warmup"),
            )

    def start(self, instance: Any, scratch: Path) -> Attempt:
        fresh = copier(instance)  # what one run does to its instance must not reach the next
        cold = self._warmup > 0  # until the first call on this instance

        def next_call(seed: int, cutoff: float, most_seconds: float = math.inf) -> Callable[[], Any]:
            """Seed the global generators and copy the instance, so that neither is timed."""
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002 (for functions that draw from the global generators)
            call = partial(self._fn, fresh(), seed)
            if not self.tracing:
                return call if self._clock else partial(call, cutoff)
            clock = watch.elapsed if self._clock else None
            return partial(
                self._trace, call, Recorder(scratch, self.tracing.maximize, cutoff, clock, most_seconds)
            )

        def counted(seed: int, cutoff: float) -> tuple[float, bool]:
            call = next_call(seed, cutoff)
            if self._timeout == math.inf:
                return _checked(call(), cutoff)
            result, _ = watch.call(call, None, import_seconds=self._warmup)
            return _checked(result, cutoff)

        def timed(seed: int, cutoff: float) -> tuple[float, bool]:
            nonlocal cold
            if cold and watch.shared[MAY_WARM_UP]:
                cold = False
                other = seed % MAX_SEED + 1  # with its own seed, the run would find all its work in any cache
                watch.warm_up(next_call(other, cutoff, min(cutoff, self._warmup)), self._clock, self._warmup)
            # Without a warm-up call, the first run gets the extra seconds, and is then made again.
            extra, cold = self._warmup if cold else 0, False
            try:
                solved, seconds = watch.call(next_call(seed, cutoff), self._clock, extra, self._warmup)
            except Stopped:  # a run is censored even so, but a trace's times must be free of start-up
                if not (self.tracing and (extra or watch.loaded_code)):
                    raise
            if extra or watch.loaded_code:
                solved, seconds = watch.call(next_call(seed, cutoff), self._clock)
            if not _is_truth(solved):
                raise RunError(f"it returned {solved!r:.80}; a timed function returns True or False")
            return seconds, bool(solved)

        if self.ends_hung_runs:
            watch = stopwatch(scratch)
            watch.new_job = True
        return timed if self._clock else counted

    def _trace(self, call: Callable[..., Any], recorder: Recorder) -> tuple[float, bool] | bool:
        """Make a traced run, and return what an untraced function would if it had not solved its instance."""
        try:
            self._record(call, recorder)
        except EndOfRun:
            pass
        except Exception as error:
            if isinstance(error, RunError) or not recorder.is_over():  # a crash after the cutoff is harmless
                raise
        return False if self._clock else (recorder.cost, False)

    def _record(self, call: Callable[..., Any], recorder: Recorder) -> None:
        """Call the function, which has its instance and seed already, and give its values to the recorder."""
        steps = call() if self.exact_cutoff else call(recorder.cutoff)
        follow_generator(steps, recorder)

    def _check_signature(self, fn: Any, timed: bool) -> None:
        if timed and not _is_generator_with_cutoff(fn):
            if mismatch := signature_mismatch(fn, "instance", "seed"):
                raise InputError(f"a timed Function needs fn(instance, seed) -> solved: {mismatch}")
        elif mismatch := signature_mismatch(fn, "instance", "seed", "cutoff"):
            raise InputError(
                f"Function needs fn(instance, seed, cutoff) -> (cost, solved): {mismatch}; "
                "to time fn(instance, seed) -> solved, pass ",
                Option("cost", "cpu"),
            )


def signature_mismatch(fn: Any, *arguments: str) -> str | None:
    """Why the function cannot be called with these arguments, if it cannot."""
    try:
        inspect.signature(fn).bind(*arguments)
    except TypeError as error:
        return str(error)
    except ValueError:  # compiled functions may not tell their signature
        pass
    return None


def is_generator(fn: Any) -> bool:
    return inspect.isgeneratorfunction(fn) or inspect.isgeneratorfunction(type(fn).__call__)


def _is_generator_with_cutoff(fn: Any) -> bool:
    """Whether this is a generator with a third parameter that is called `cutoff`, or has no default."""
    third = list(inspect.signature(fn).parameters.values())[2:3] if is_generator(fn) else []
    return any(
        each.kind <= each.POSITIONAL_OR_KEYWORD and (each.name == "cutoff" or each.default is each.empty)
        for each in third
    )


def _is_truth(value: Any) -> bool:
    return isinstance(value, int | np.integer | np.bool_) and value in (0, 1)


def _name(fn: Any) -> str:
    if isinstance(fn, partial):
        settings = [
            *map(short_name, fn.args),
            *(f"{k}={short_name(v)}" for k, v in sorted(fn.keywords.items())),
        ]
        return f"{_name(fn.func)}({', '.join(settings)})"
    return getattr(fn, "__name__", type(fn).__name__).strip("<>")


def _checked(result: Any, cutoff: float) -> tuple[float, bool]:
    cost, solved = result if isinstance(result, tuple | list) and len(result) == 2 else (None, None)
    truth = solved is None or _is_truth(solved)
    if not (truth and isinstance(cost, Real) and not isinstance(cost, bool)):
        raise RunError(f"it returned {result!r:.80}; return (cost, solved), a number and True or False")
    if not 0 <= min(float(cost), cutoff) < math.inf:
        raise RunError(f"it returned the cost {cost}; return a finite number of at least 0")
    return float(cost), bool(solved)
