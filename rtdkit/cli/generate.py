"""`rtdkit generate`."""

from typing import Annotated, Any

import rtdkit
from rtdkit import wording
from rtdkit.cli.app import app, example, number_flag, probe, switch, text_flag
from rtdkit.cli.messages import say

rk: Any = rtdkit  # its names load on first use


@app.command(epilog=example("rtdkit generate --vars 100 --clauses 430 --count 100 --seed 1 --out set"))
def generate(
    n_vars: Annotated[int, number_flag("--vars", "Variables in a formula.")],
    n_clauses: Annotated[int, number_flag("--clauses", "Clauses in a formula.")],
    out: Annotated[str, text_flag("--out", "FOLDER", "Where to write the formulas, as .cnf.xz files.")],
    count: Annotated[int, number_flag("--count", "How many formulas.")] = 1,
    k: Annotated[int, number_flag("--k", "Literals in a clause.")] = 3,
    seed: Annotated[int, number_flag("--seed", "The same seed gives the same formulas.")] = 0,
    unfiltered: Annotated[bool, switch("--unfiltered", "Keep unsatisfiable formulas too.")] = False,
    uncompressed: Annotated[bool, switch("--plain", "Write .cnf files, without compression.")] = False,
) -> None:
    """Make a test set of satisfiable uniform random k-SAT."""
    from rtdkit.files import as_path

    folder = as_path(out)
    probe(folder / "formula")
    formulas = rk.random_ksat(n_vars, n_clauses, k=k, count=count, seed=seed, satisfiable=not unfiltered)
    for cnf in formulas:
        rk.write_cnf(cnf, folder / f"{cnf.name}.cnf{'' if uncompressed else '.xz'}")
    say(f"Wrote {wording.count(len(formulas), 'formula')} to {out}")
