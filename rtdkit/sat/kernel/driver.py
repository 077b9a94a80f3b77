"""The loop that makes runs: it claims them from a batch, restarts them, and checks their solutions."""

from typing import Any, NamedTuple

from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.sat.kernel.compiler import compiled, unchecked
from rtdkit.sat.kernel.engine import LIMIT, LUBY_FACTOR, LUBY_ROUND, RUN, SPENT, STEP, UNSOLVED
from rtdkit.sat.kernel.machine import fetch_add, opaque, poll, publish

ENDLESS = 1 << 61
_BURST = 256  # steps between two looks at the stop flag


@compiled
class Job(NamedTuple):
    """A `Batch`, with the restart policy and the formula as the user gave it."""

    size: int
    seeds: Any
    cost: Any
    status: Any
    claimed: Any
    stop: Any
    cutoff: int
    restart: int  # ENDLESS for none
    luby: bool
    n_clauses: int
    literals: Any
    starts: Any
    lanes: int  # how many of the engine's to use
    order: Any  # of the lanes, the busy ones first

    def open(self, search: Any) -> bool:
        """Claim a run, if one is left. It looks like one whose attempt has just run out."""
        run = fetch_add(self.claimed, 1)
        if run >= self.size:
            return False
        search.own[RUN], search.own[SPENT] = run, 0
        search.own[LUBY_ROUND] = search.own[LUBY_FACTOR] = search.own[UNSOLVED] = 1
        search.own[STEP] = search.own[LIMIT] = 0
        search.seed(self.seeds[run])
        return True

    def attempt(self, search: Any) -> None:
        """Start afresh, with the next restart limit."""
        own = search.own
        own[SPENT] += own[STEP]
        own[LIMIT] = min(self.restart * own[LUBY_FACTOR], self.cutoff - own[SPENT])
        if self.luby:  # by Knuth's "reluctant doubling"
            if own[LUBY_ROUND] & -own[LUBY_ROUND] == own[LUBY_FACTOR]:
                own[LUBY_ROUND], own[LUBY_FACTOR] = own[LUBY_ROUND] + 1, 1
            else:
                own[LUBY_FACTOR] *= 2
        search.start()
        own[UNSOLVED] = search.look()

    def close(self, search: Any, status: int) -> None:
        self.cost[search.own[RUN]] = search.own[SPENT] + search.own[STEP]
        publish(self.status, search.own[RUN], status)

    def is_model(self, search: Any) -> bool:
        """Check the assignment against the original clauses, using none of the engine's counts."""
        stamps, valid, i = search.stamps(), True, 0
        for clause in range(self.n_clauses):
            true = False
            while i < self.starts[clause + 1]:
                true |= (stamps[abs(self.literals[i])] & 1 == 1) == (self.literals[i] > 0)
                i = opaque(i + 1)
            valid &= true
        return valid

    def settle(self, search: Any) -> bool:
        """Restart or close the run if that is due, and tell whether it goes on."""
        own = search.own
        if not own[UNSOLVED]:
            self.close(search, SOLVED if self.is_model(search) else FAILED)
            return False
        if own[SPENT] + own[STEP] == self.cutoff:
            self.close(search, CENSORED)
            return False
        if own[STEP] == own[LIMIT]:
            self.attempt(search)
        return True


def drive(engine_arrays: Any, rule_arrays: Any, job_arrays: Any) -> None:
    """Make runs until the batch has none left or is stopped."""
    engine, rule, job = unchecked(engine_arrays), unchecked(rule_arrays), unchecked(job_arrays)
    order, busy = job.order, 0
    while not poll(job.stop):
        while busy < job.lanes and poll(job.claimed) < job.size:
            busy += job.open(engine.lane(order[busy]))
        if busy == 0:
            return
        steps, i = _BURST, 0
        while i < busy:
            if poll(job.stop):  # starting a lane takes a while on a large formula
                return
            search = engine.lane(order[i])
            if job.settle(search):
                steps = min(steps, (search.own[LIMIT] - search.own[STEP]) * search.own[UNSOLVED])
                i += 1
            else:
                busy, steps = busy - 1, 0
                order[i], order[busy] = order[busy], order[i]
        engine.walk(rule, order, busy, steps)
