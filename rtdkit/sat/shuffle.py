"""The same formula in another guise, which makes a deterministic solver take another path."""

from collections.abc import Sequence

import numpy as np

from rtdkit.sat.cnf import CNF


class Shuffled:
    """`cnf` is the formula with its variables, their signs, its clauses and their literals permuted.

    It follows from the seed alone, in every release: numpy never changes the numbers of a `RandomState`.
    """

    def __init__(self, cnf: CNF, seed: int) -> None:
        rng = np.random.RandomState(seed)
        variables = np.arange(1, cnf.n_vars + 1)
        images = rng.permutation(variables) * rng.choice([-1, 1], cnf.n_vars)
        self._origins = np.zeros(cnf.n_vars + 1, np.int64)  # the literal that each new variable stands for
        self._origins[np.abs(images)] = np.sign(images) * variables

        lengths = np.diff(cnf._starts)
        places = rng.permutation(cnf.n_clauses)  # where each clause goes
        mixed = rng.permutation(len(cnf._literals))
        order = mixed[np.argsort(np.repeat(places, lengths)[mixed], kind="stable")]
        literals = cnf._literals[order]
        starts = np.append(0, np.cumsum(lengths[np.argsort(places)]))
        renamed = np.sign(literals) * images[np.abs(literals) - 1]
        self.cnf = CNF._from_arrays(renamed, starts, cnf.n_vars, cnf.name)

    def original(self, literals: Sequence[int]) -> np.ndarray:
        """The literals of the original formula that these stand for."""
        given = np.array(literals, np.int64)
        return np.sign(given) * self._origins[np.abs(given)]
