"""Write docs/methods/error-rates.md from the tables of benchmarks/calibration*.py.

Usage: python benchmarks/error_rates.py [SCRIPT ...], where a SCRIPT such as calibration_comparing is redone
and the other scripts' sections stay as they are.

A script is a section of the page, and a function under `@table` is a table. The first line of either's
docstring is its heading, and the rest is its caption. The function yields a label and a trial for each row.
A trial draws one sample and returns its outcome by column, and a cell is the mean outcome as a percentage.
"""

import argparse
import importlib
import inspect
import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs/methods/error-rates.md"
OPENING = """# Measured error rates

`make error-rates` writes this page by simulation, and `make error-rates ONLY=calibration_comparing` redoes
one script of `benchmarks/`. Every figure is a percentage of seeded samples. Tests are at the 5% level, and
intervals at 95%. A figure near 5 or 95 has a standard error of 0.7 with 1,000 samples, and of 2 with 100.

"""

Outcome = dict[str, float | None]  # None: the question does not arise in this sample
Trial = Callable[[np.random.Generator], Outcome]
Table = Iterator[tuple[str, Trial]]


def table(*, samples: int) -> Callable[[Callable[[], Table]], Callable[[], Table]]:
    """Mark a function as a table of the page, with so many samples in each row."""

    def mark(rows: Callable[[], Table]) -> Callable[[], Table]:
        rows.samples = samples
        return rows

    return mark


def tables(script: ModuleType) -> dict[str, Callable[[], Table]]:
    own = (each for each in vars(script).values() if getattr(each, "__module__", None) == script.__name__)
    return {rows.__name__: rows for rows in own if inspect.isfunction(rows) and hasattr(rows, "samples")}


def markdown(rows: Callable[[], Table], samples: int) -> str:
    """Simulate one table. A row's seed comes from its label, so other rows can come and go."""
    start, rates = time.process_time(), {}
    for label, trial in rows():
        rng = np.random.default_rng([*f"{rows.__name__} {label}".encode()])
        rates[label] = pd.DataFrame([trial(rng) for _ in range(samples)], dtype=float).mean()
    print(f"{rows.__name__}: {time.process_time() - start:.1f} s of CPU", file=sys.stderr)
    cells = pd.DataFrame(rates.values(), index=list(rates))
    cells = cells.map(lambda rate: "–" if math.isnan(rate) else f"{100 * rate:.{int(samples > 100)}f}")
    lines = [f"| {samples:,} samples of | {' | '.join(cells)} |", f"|---|{'--:|' * cells.shape[1]}"]
    lines += [f"| {' | '.join(row)} |" for row in cells.itertuples()]
    return f"### {inspect.getdoc(rows)}\n\n" + "\n".join(lines) + "\n\n"


def main() -> None:
    """Print the tables of the script that is being run, and leave the page alone."""
    every = tables(sys.modules["__main__"])
    parser = argparse.ArgumentParser(description="Print measured error rates as Markdown.")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(every)}; default: all")
    parser.add_argument("--samples", type=int, help="default: as many as on the page")
    options = parser.parse_args()
    for name in options.tables or every:
        if name not in every:
            parser.error(f"there is no table {name}")
        print(markdown(every[name], options.samples or every[name].samples), end="", flush=True)


def write_page() -> None:
    scripts = sorted(path.stem for path in FOLDER.glob("calibration*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", metavar="SCRIPT", help=f"any of {', '.join(scripts)}")
    wanted = parser.parse_args().scripts or scripts
    if unknown := set(wanted) - set(scripts):
        parser.error(f"there is no script {', '.join(unknown)}")
    parts = re.split(r"<!-- (\w+)\.py -->\n", PAGE.read_text(encoding="utf-8") if PAGE.exists() else "")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    for name in wanted:
        script = importlib.import_module(name)
        made = [markdown(rows, rows.samples) for rows in tables(script).values()]
        sections[name] = f"## {inspect.getdoc(script)}\n\n" + "".join(made)
        # Saving after each script keeps its work if a later one fails.
        kept = [f"<!-- {each}.py -->\n{sections[each].strip()}\n" for each in scripts if each in sections]
        PAGE.write_text(OPENING + "\n".join(kept), encoding="utf-8")


if __name__ == "__main__":
    write_page()
