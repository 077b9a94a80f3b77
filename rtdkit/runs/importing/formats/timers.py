"""What programs that time commands write: hyperfine's JSON, GNU parallel's job log and the shell's `time`."""

import re
from collections import Counter, defaultdict
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from rtdkit.runs.importing.options import Options, items
from rtdkit.runs.importing.raw_table import RawTable, from_rows, parsing, unique_names
from rtdkit.runs.importing.vocabulary import key, role
from rtdkit.runs.status import CENSORED, FAILED
from rtdkit.wording import count

_JOB_LOG = {"Seq", "JobRuntime", "Exitval"}
_SHELL_TIME = re.compile(r"(?m)^real\s+(\S+)\nuser\s+(\S+)\nsys\s+(\S+)$")
_SIGNALLED = "none (killed by a signal)"


def is_hyperfine(document: dict[str, Any]) -> bool:
    results = document.get("results")
    return isinstance(results, list) and all(
        isinstance(it, dict) and {"command", "times"} <= set(it) for it in results
    )


def hyperfine(results: list[dict[str, Any]], path: Path, options: Options) -> RawTable:
    """Each command is a solver, apart from a parameter that is its seed or its instance."""
    rows = []
    with parsing(path, "export of hyperfine", TypeError, ValueError, AttributeError):
        for result, solver in zip(results, _solvers(results, options), strict=True):
            codes = result.get("exit_codes", [0] * len(result["times"]))  # older versions kept none
            for time, code in zip(result["times"], codes, strict=True):
                run = {"command": solver, "time": time, "exit code": _SIGNALLED if code is None else code}
                rows.append(result.get("parameters", {}) | run)
    raw = RawTable(pd.DataFrame(rows, dtype=object), str(path), "hyperfine's JSON")
    raw.defaults = {"cost": "time", "solver": "command"}
    raw.meanings, raw.measured = {key(_SIGNALLED): FAILED}, set(raw.cells)
    return raw


def _solvers(results: list[dict[str, Any]], options: Options) -> list[str]:
    """The commands with {seed} and {file} put back. hyperfine lists them in one order for every value.

    Commands that are spelt alike get the parameters that tell them apart, such as one used only in --setup.
    """
    elsewhere = set(map(key, items(options.instance) + items(options.ignore)))
    seen: Counter[str] = Counter()
    slots = []
    spellings: defaultdict[tuple[tuple, int], Counter[str]] = defaultdict(Counter)
    for result in results:
        parameters, command = result.get("parameters", {}), result["command"]
        varied = [name for name in parameters if role(name) in ("seed", "run", "instance")]
        for name in varied:
            command = command.replace(parameters[name], f"{{{name}}}")
        seen[str(parameters)] += 1
        slots.append((tuple(it for it in parameters.items() if it[0] not in varied), seen[str(parameters)]))
        spellings[slots[-1]][command] += 1
    # A seed of 1 also matches any other 1 in the command, so the commonest spelling is the true one.
    commands = {slot: spelt.most_common(1)[0][0] for slot, spelt in spellings.items()}
    names = {}
    for slot, command in commands.items():
        shared = set.intersection(*(set(other[0]) for other in commands if commands[other] == command))
        own = [
            f"{name}={it}" for name, it in slot[0] if (name, it) not in shared and key(name) not in elsewhere
        ]
        names[slot] = ", ".join([command, *own])
    return [names[slot] for slot in slots]


def parse_job_log(text: str, path: Path, options: Options) -> RawTable | None:
    """Not as CSV, since a command's quotation marks and tabs are its own."""
    header, _, body = text.partition("\n")
    names = [name.strip() for name in header.split("\t")]
    if not set(names) >= _JOB_LOG:
        return None
    lines = enumerate(body.split("\n"), 2)
    rows = {at: line.split("\t", len(names) - 1) for at, line in lines if line.strip() and line != header}
    return RawTable(from_rows(rows, names, path).map(str.strip), str(path), delimiter="\t")


def as_job_log(raw: RawTable) -> RawTable:
    """If this is GNU parallel's job log: add the signals to the exit codes, and split the commands."""
    if not raw.respell(_JOB_LOG):
        return raw
    raw.format = "GNU parallel's job log"
    raw.measured = {*_JOB_LOG, "Starttime", "Send", "Receive", "Signal", "Host"}
    raw.defaults = {"cost": "JobRuntime", "unit": "seconds"}
    raw.meanings = {"-1": CENSORED}  # stopped by --timeout
    if raw.respell({"Signal"}):
        numbers = pd.to_numeric(raw.cells["Signal"].astype(object), errors="coerce")
        signals = numbers.fillna(0).clip(0, 127).to_numpy(int)
        killed = (signals > 0) & raw.holds("Exitval", ["0"])
        raw.cells["Exitval"] = np.where(killed, 128 + signals, raw.cells["Exitval"].astype(object))
    jobs = pd.Series(raw.codes("Seq", *raw.cells.columns.intersection(["Command"])))
    if (retried := jobs.duplicated(keep="last").to_numpy() & ~raw.holds("Exitval", ["0"])).any():
        raw.warn(
            "jobs that failed were tried again, as --resume-failed does; only the last attempt of each "
            f"counts, which leaves out {count(int(retried.sum()), 'failure')}",
            row=retried.argmax(),
        )
        raw.cells = raw.cells[~retried]
    if "Command" in raw.cells:
        words = [str(command).replace("=", "= ").split() for command in raw.cells["Command"]]
        if len({len(each) for each in words}) == 1:
            arguments = {name: it for name, it in _arguments(words).items() if name not in raw.cells}
            raw.cells = raw.cells.assign(**arguments)
            raw.measured.add("Command")
    return raw


def _arguments(commands: list[list[str]]) -> dict[str, list[str]]:
    """The words that differ between commands, each named after the flag before it, or by its position."""
    names, columns = [], []
    for position, words in enumerate(zip(*commands, strict=True)):
        if len(set(words)) == 1:
            continue
        before = commands[0][position - 1] if position else ""
        are_numbers = all(re.fullmatch(r"[-\d.e]+;?", word) for word in words)
        if not position:
            names.append("solver")
        elif before.endswith(">") or words[0].startswith(">"):
            names.append("output")
        elif (before.startswith("-") and are_numbers) or before.endswith("="):
            names.append(before.strip("-=") or f"argument {position}")
        elif all(PurePath(word).suffix[1:].rstrip(";").isalpha() for word in words) and "file" not in names:
            names.append("file")
        else:
            names.append(f"argument {position}")
        columns.append([word.rstrip(";") for word in words])
    return dict(zip(unique_names(names), columns, strict=True))


def parse_shell_time(text: str, path: Path, options: Options) -> RawTable | None:
    """The three lines that `time` prints for each run, and nothing else."""
    if not _SHELL_TIME.search(text, 0, 1000) or _SHELL_TIME.sub("", text).strip():
        return None
    cells = pd.DataFrame(_SHELL_TIME.findall(text), columns=["real", "user", "sys"], dtype=object)
    return RawTable(
        cells, str(path), "the shell's times", defaults={"cost": "real"}, measured={"user", "sys"}
    )
