"""The experiments whose results release 2 (commit c6ac381) left in `stored/`.

That folder stands for what users have kept, so it is never written anew. The function's code is part of
its fingerprint, so it must stay as it is too.
"""

from pathlib import Path

import rtdkit as rk

STORED = Path(__file__).with_name("stored")


def descend(height, seed, cutoff):
    """Falls at a pace that the seed sets. One run in four stops early, and one in seven crashes."""
    for step in range(1, 9 if seed % 4 == 0 else cutoff + 1):
        if step == 5 and seed % 7 == 0:
            raise ValueError("out of memory")
        yield step, max(0, height - step * (1 + seed % 5) // 4)


def optimisers():
    """To be called in a folder that holds `optimiser.sh`."""
    command = "./optimiser.sh {seed} {instance}"
    program = rk.Command(command, cost=r"tries (\d+)", value=r"best (\d+)", name="program")
    return {"function": (rk.Function(descend), {"hill": 12}), "program": (program, {"hill": "hill.txt"})}


def trace(kind, store):
    return rk.trace(*optimisers()[kind], runs=20, cutoff=30, seed=1, store=store)
