"""The seeds of runs."""

import hashlib
import json

import numpy as np

# Seeds stay a bit short of the 31 that programs accept: CaDiCaL silently takes all above 2e9 for one seed.
MAX_SEED = 2**30 - 1


def scramble(numbers: np.ndarray, *key: str | int) -> np.ndarray:
    """The images of `numbers` under the permutation of 1 … MAX_SEED that `key` selects.

    Published tables depend on this function, so it must never change.
    """
    words = np.frombuffer(hashlib.sha256(json.dumps(key).encode()).digest(), "<u4").astype(np.int64)
    x = np.append(numbers, 0)
    for offset, factor in (words & MAX_SEED).reshape(4, 2).tolist():  # each line is a bijection on 30 bits
        x += offset
        x *= factor | 1
        x &= MAX_SEED
        x ^= x >> 15
    x[x == 0] = x[-1]  # the number that would become 0 takes the image of 0, which no other has
    return x[:-1]


def run_seeds(seed: int, content: str, solver: str, runs: int) -> np.ndarray:
    """The seeds of the first `runs` runs of the named solver on the instance with this content hash."""
    return scramble(np.arange(1, runs + 1, dtype=np.int64), seed, content, solver)


def attempt_seeds(runs: np.ndarray, attempts: np.ndarray, strategy: str) -> np.ndarray:
    """Seeds from 1 to MAX_SEED for these attempts of the runs with these seeds, by SplitMix64's mixer."""
    key = int.from_bytes(hashlib.sha256(strategy.encode()).digest()[:8], "little")
    x = ((attempts << 31) + runs).view(np.uint64) ^ np.uint64(key)
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return ((x ^ (x >> 31)) % MAX_SEED + 1).view(np.int64)
