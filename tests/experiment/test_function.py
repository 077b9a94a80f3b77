import os
import random
import signal
import sys
import threading
from functools import partial
from random import randrange

import pytest
from experiment.toys import Modulo, alive, lines, start, until
from pandas.testing import assert_frame_equal

import rtdkit as rk


def dice(sides, seed, cutoff, bonus=0):
    rng, throws = random.Random(seed), 1
    while rng.randrange(sides):
        throws += 1
    return throws + bonus, True


def test_runs_equal_direct_calls_and_are_censored_at_the_cutoff():
    runs = rk.measure(rk.Function(partial(dice, bonus=1), unit="throws"), [6, 20], runs=200, cutoff=12)
    direct = [dice(int(run.instance), int(run.seed), 12, 1)[0] for run in runs.itertuples()]
    assert list(runs.cost) == [min(cost, 12) for cost in direct]
    assert list(runs.solved) == [cost <= 12 for cost in direct]
    assert (runs.solver[0], runs.unit[0]) == ("dice(bonus=1)", "throws")


def test_a_run_is_untouched_by_those_before_it():
    class Deck:
        def __init__(self):
            self.cards = list(range(30))

    def careless(deck, seed, cutoff):
        random.shuffle(deck.cards)
        return deck.cards[0] + randrange(1000), isinstance(deck, Deck)

    one, two = (rk.measure(rk.Function(careless), Deck(), runs=50, workers=n) for n in (1, 2))
    assert_frame_equal(one, two)
    assert one.solved.all() and one.cost.nunique() > 40


def test_each_fault_is_the_error_of_its_own_run():
    def faulty(victims, seed, cutoff):
        fault = victims.get(seed)
        if fault == "raise":
            raise ValueError("two\nlines")
        if fault == "exit":
            sys.exit(3)
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        return {"swap": (True, 5), "negative": (-1, True), "nan": (float("nan"), True)}.get(fault, (1, True))

    # Seeds follow from the name, so a harmless namesake tells them.
    seeds = rk.measure(Modulo("f"), 1, runs=300).seed
    faults = {50: "raise", 90: "exit", 130: "die", 170: "swap", 210: "negative", 250: "nan"}
    victims = {int(seeds[run]): fault for run, fault in faults.items()}
    runs = rk.measure(rk.Function(lambda _, s, c: faulty(victims, s, c), name="f"), 1, runs=300, workers=1)
    assert list(runs.error.dropna().index) == list(runs.index[~runs.solved]) == list(faults)
    assert runs.cost[list(faults)].isna().all()
    assert runs.error[50].startswith("ValueError: two lines (in faulty, test_function.py, line ")
    assert runs.error[90].startswith("SystemExit: 3")
    assert runs.error[130] == "the worker process died (signal SIGKILL)"
    assert "return (cost, solved)" in runs.error[170]
    assert "at least 0" in runs.error[210] and "at least 0" in runs.error[250]


def test_a_function_that_always_fails_stops_early_with_its_traceback():
    def broken(instance, seed, cutoff):
        return instance["size"], True

    with pytest.raises(rk.InputError, match=r"broken fails in every run.*TypeError") as caught:
        rk.measure(rk.Function(broken), range(100), runs=100_000, workers=1)
    assert 'return instance["size"], True' in caught.value.__notes__[0]


def test_what_cannot_be_a_function_or_be_sent():
    with pytest.raises(rk.InputError, match=r"needs fn\(instance, seed, cutoff\)"):
        rk.Function(lambda instance, seed: (1, True))
    lock = threading.Lock()
    with pytest.raises(rk.InputError, match=r"cannot be sent to a worker.*lock"):
        rk.measure(rk.Function(lambda i, s, c: (1, lock.locked())), 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a stuck worker of its parent's death")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_no_worker_outlives_an_unguarded_script_even_if_stuck_in_c(tmp_path, ending):
    script = """
        import os
        import rtdkit as rk
        def stuck(instance, seed, cutoff):
            with open("pids", "a") as file:
                print(os.getpid(), file=file)
            return sum(range(10**15)), True
        try:
            rk.measure(rk.Function(stuck), 0, workers=2)
        except KeyboardInterrupt:
            print("interrupted")
    """
    process = start(script, tmp_path, TMPDIR=str(tmp_path))
    try:
        until(lambda: len(lines(tmp_path / "pids")) == 2)
        os.killpg(process.pid, ending)
        assert process.communicate(timeout=20) == ("interrupted\n" * (ending == signal.SIGINT), "")
        until(lambda: not any(map(alive, lines(tmp_path / "pids"))), 10)
    finally:
        process.kill()
