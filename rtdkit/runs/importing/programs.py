"""The results that particular programs write. Each reader also says what its format's columns mean.

They are ASlib, UBCSAT, BenchExec, StarExec, hyperfine, GNU parallel and the shell's `time`.
"""

import csv
import io
import math
import re
from collections import Counter, defaultdict
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd
import yaml

from rtdkit.errors import InputError
from rtdkit.files import decode, read_bytes
from rtdkit.runs.importing.options import Options, items
from rtdkit.runs.importing.raw_table import RawTable, check_size, from_rows, parsing, unique_names
from rtdkit.runs.importing.vocabulary import SAT, UNSAT, key, role, unit_of
from rtdkit.runs.status import CENSORED, FAILED, SOLVED
from rtdkit.wording import count

# ARFF tables, and among them an ASlib scenario's algorithm_runs.arff with its description.txt

_ASLIB_KEYS = ["instance_id", "repetition", "algorithm", "runstatus"]
_ATTRIBUTE = re.compile(r"""(?im)^[ \t]*@attribute\s+(?:'([^'\n]*)'|"([^"\n]*)"|(\S+))""")


def aslib_file(folder: Path) -> Path | None:
    """A scenario's file of runs, which may be compressed."""
    return min(folder.glob("algorithm_runs.arff*"), default=None)


def read_arff(text: str, path: Path, options: Options) -> RawTable | None:
    first = re.search(r"(?m)^[ \t]*[^%\s].*", text[:100_000])
    if not (first and first[0].lstrip().lower().startswith("@relation")):
        return None
    raw = _arff_table(text, path)
    if not set(_ASLIB_KEYS[:2]) <= set(raw.cells):
        return raw
    measures = raw.besides(_ASLIB_KEYS)
    if not set(_ASLIB_KEYS) <= set(raw.cells) or not measures:
        raise raw.error("this part of an ASlib scenario holds no runs; name its algorithm_runs.arff")
    raw.format, raw.measured = "an ASlib scenario", set(measures)
    raw.meanings = {"notapplicable": FAILED, "other": FAILED}
    if (description := path.with_name("description.txt")).exists():
        with parsing(description, "YAML"):  # this loader builds only text, lists and dicts
            fields = yaml.load(decode(read_bytes(description), description)[0], yaml.BaseLoader)
        _apply_description(raw, fields if isinstance(fields, dict) else {}, measures, options)
    elif options.cutoff is None:
        raise _no_cutoff(raw, measures[0], "no description.txt lies beside it")
    return raw


def _arff_table(text: str, path: Path) -> RawTable:
    marker = re.search(r"(?im)^[ \t]*@data[ \t]*$", text)
    names = ["".join(spellings) for spellings in _ATTRIBUTE.findall(text[: marker.start()])] if marker else []
    if not (marker and names):
        raise InputError(f"{path}: this ARFF file has no @ATTRIBUTE or no @DATA; download it again")
    lines = enumerate(text[marker.end() :].split("\n"), text.count("\n", 0, marker.end()) + 1)
    rows = {number: line for number, line in lines if line.strip() and not line.lstrip().startswith("%")}
    quote = "'" if any(re.search(r"(^|,) *'", line) for line in rows.values()) else '"'
    with parsing(path, "ARFF file"):
        dialect: dict[str, Any] = {"quotechar": quote, "skipinitialspace": True}
        split = {number: next(csv.reader([line], **dialect)) for number, line in rows.items()}
    cells = from_rows(split, names, path).map(str.strip).replace("?", "")
    return RawTable(cells, str(path), "ARFF", ",")


def _apply_description(raw: RawTable, fields: dict[str, Any], measures: list[str], options: Options) -> None:
    """Take the cost and the cutoff from the description."""

    def texts(field: str) -> list[str]:
        values = fields.get(field)
        return [it for it in (values if isinstance(values, list) else [values]) if isinstance(it, str)]

    kinds = dict(zip(map(key, texts("performance_measures")), texts("performance_type"), strict=False))
    # The first measure is the scenario's own. If that is quality, a run is "ok" however poor its solution.
    first_kind = next(iter(kinds.values()), "")
    timed = [name for name in measures if kinds.get(key(name), first_kind) == "runtime"]
    is_about_time = first_kind == "runtime"
    chosen = raw.require_all(options.cost) or (timed[:1] if is_about_time else [])
    if kinds and not set(chosen) & set(timed):
        quality = ", ".join(name for name in measures if name not in timed)
        raise raw.error(
            f"this scenario measures solution quality ({quality:.100}), not the time to a solution, so it "
            "has no run-time distribution; choose one whose performance_type is runtime"
        )
    if kinds and not is_about_time:
        raw.warn(
            "this scenario is about solution quality, so a run that is 'ok' need not have solved its instance"
        )
    if chosen:
        raw.defaults |= {"cost": chosen[0], "unit": unit_of(chosen[0]) or "seconds"}
    if not options.unit and raw.defaults.get("unit") == "seconds":
        raw.notes.append("ASlib states no unit, so seconds are assumed")
    limit = pd.to_numeric(next(iter(texts("algorithm_cutoff_time")), ""), errors="coerce")
    timed_out = raw.holds("runstatus", ["timeout"])
    if options.cutoff is None and limit > 0:
        raw.defaults["cutoff"] = float(limit)
        raw.notes.append("the cutoff is from description.txt")
        longest = pd.Series(raw.plain_numbers((chosen or measures)[0])[timed_out]).max()
        if 0 < longest < 0.9 * limit:
            raw.warn(
                f"every time-out ended by {longest:,.6g}, but description.txt states a cutoff of "
                f"{limit:,.6g}; if the true limit was lower, pass it as `cutoff=`"
            )
    elif options.cutoff is None and timed_out.any():
        raise _no_cutoff(raw, (chosen or measures)[0], "description.txt gives no algorithm_cutoff_time")


def _no_cutoff(raw: RawTable, measure: str, cause: str) -> InputError:
    """Time-outs may be stored as a multiple of the cutoff, so their costs cannot stand."""
    remedy = f"if {measure!r} is a run time, pass `cost={measure}` and `cutoff=`"
    return raw.error(f"{cause}, so the cutoff is unknown; {remedy}")


# UBCSAT's default report, and its `rtd` report of the solved runs

_UBCSAT_HEADING = re.compile(r"(?m)^[ \t]*(?P<comment>\S{1,20}?)[ \t]*Output Columns:\s*\|(?P<names>.*)\|")
_PROBABILITY_ROUNDING = 0.5e-5 + 1e-12  # of a probability, which has five decimals


def read_ubcsat(text: str, path: Path, options: Options) -> RawTable | None:
    """The report's runs, with what it says of the solver, the cost and the cutoff."""
    if (bare := re.match(r"[a-z,]+(?=\n)", text)) and "\nRunsExecuted," in text:  # -rcsv with -rclean
        text = f"# Output Columns: |{bare[0].replace(',', '|')}|{text[bare.end() :]}"
    if not (heading := _UBCSAT_HEADING.search(text, 0, 100_000)):
        return None
    comment = heading["comment"]  # "#", unless -rcomment chose another
    lines = [line.strip() for line in text.split("\n")]
    matches = {at: match for at, line in enumerate(lines) if (match := _UBCSAT_HEADING.match(line))}
    tables = [(at, match["names"].split("|")) for at, match in matches.items()]
    tables = [table for table in tables if "prob" not in table[1]] or tables  # all runs, if they are there
    if len(tables) != 1:
        line = tables[1][0] + 1 if tables else 1
        raise InputError(f"{path}, line {line}: expected one UBCSAT report; give each a file of its own")
    start, names = tables[0]
    raw = RawTable(_ubcsat_rows(lines, start, names, comment, path), str(path), "UBCSAT's report", " ")
    raw.measured = set(raw.cells)

    settings = dict(re.findall(rf"(?m)^[ \t]*{re.escape(comment)}[ \t]+-([\w,-]+)[ \t]+(.*\S)", text))
    raw.defaults = _ubcsat_defaults(names, settings, options)
    for name in "noimprove", "earlysteps":
        if settings.get(name, "0") != "0":
            raw.warn(
                f"UBCSAT's -{name} {settings[name]} stopped runs for doing badly, but the analyses take a "
                "run that is cut off to be as promising as one that goes on, so they overstate the chance of "
                f"success; measure again without -{name}"
            )
    executed = re.search(r"(?m)^[ \t]*RunsExecuted *[=,] *([0-9]{1,18})", text)
    runs = int(executed[1]) if executed else options.runs

    if "prob" in names:
        return _with_unsolved(raw, options.over(raw.defaults), runs)
    if "found" not in names and options.solved is None:
        raise raw.error("the report does not say which runs were solved; ask UBCSAT for the column 'found'")
    size, planned = len(raw.cells), settings.get("runs", "")
    if runs is not None and size != runs:
        raise raw.error(f"the report lists {size:,} of {runs:,} runs, so it is damaged; write it again")
    if runs is None and planned.isdecimal() and size < int(planned) and settings.get("find,-numsol") == "0":
        raw.warn(f"the report ends after {size:,} of {int(planned):,} runs, so it may be cut off")
    return raw


def _ubcsat_defaults(names: list[str], settings: dict[str, str], options: Options) -> dict[str, Any]:
    defaults: dict[str, Any] = {"decimal": "."}
    if "alg" in settings:  # the algorithm's own parameters follow the general ones
        own = list(settings)[list(settings).index("drestart") + 1 :] if "drestart" in settings else []
        own += [name for name in ("srestart", "prestart", "drestart") if settings.get(name, "0") != "0"]
        parameters = ",".join(f"{name}={settings[name]}" for name in own)
        defaults["solver"] = f"{settings['alg']}:{parameters}".rstrip(":")
    usual = (name for name in ("steps", "time", "timesteps") if name in names)
    defaults["cost"] = options.cost or next(usual, None)
    if defaults["cost"] == "timesteps":  # each run's share of the total time, by its steps
        defaults["unit"] = "seconds"
    limit = settings.get("cutoff", "")
    if defaults["cost"] == "steps" and limit.isdecimal() and 0 < int(limit) < 2**63:
        defaults["cutoff"] = float(limit)
    return defaults


def _ubcsat_rows(lines: list[str], start: int, names: list[str], comment: str, path: Path) -> pd.DataFrame:
    """The rows of numbers that follow a heading, up to the statistics, a model or another report."""
    rows: dict[int, list[str]] = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = line.replace(",", " ").split()  # -rcsv writes commas, and the names once more
        if not line or cells == names:
            continue
        model = rows and (line == comment or "olution found" in line)
        if model or _UBCSAT_HEADING.match(line) or re.match(r"[A-Za-z]\w*\s*[=,]", line):
            break
        if not line.startswith(comment):
            rows[number] = cells
    return from_rows(rows, names, path)


def _with_unsolved(raw: RawTable, options: Options, runs: int | None) -> RawTable:
    """The i-th solved run of n has the probability i/n, which tells how many runs are not listed."""
    solved = len(raw.cells)
    shares = pd.to_numeric(raw.cells["prob"], errors="coerce").to_numpy(float)
    ranks = np.arange(1, solved + 1)
    fewest = (ranks / (shares + _PROBABILITY_ROUNDING)).max(initial=1)
    most = (ranks / np.maximum(shares - _PROBABILITY_ROUNDING, 1e-15)).min(initial=1e15)
    if not (solved <= most and math.ceil(fewest) <= most):
        raise raw.error("the probabilities do not rise in equal steps, so rows are missing; write it again")
    if runs is None and math.ceil(fewest) < math.floor(most):
        raise raw.error("the probabilities do not tell how many runs were made; say so with `runs=`")
    runs = runs or math.ceil(fewest)
    if not fewest <= runs <= most:
        raise raw.error(f"the probabilities fit {math.ceil(fewest):,} runs, not {runs:,}; correct `runs=`")
    if runs > solved and options.cutoff is None:
        raise raw.error(
            f"the report lists only the {solved:,} solved runs of {runs:,}; give the cutoff at which the "
            "others stopped with `cutoff=`"
        )
    check_size(raw.place, runs, "runs")
    lines = [*raw.cells.index, *[0] * (runs - solved)]  # an unsolved run is on no line
    raw.cells = raw.cells.reindex(lines, fill_value="").assign(found=np.arange(runs) < solved)
    return raw


# BenchExec and StarExec, on which solver competitions are run

_BENCHEXEC = re.compile(r'(?im)^ *"?tool"? *([\t,;]).*\n\s*"?run.set"? *\1')
_STAREXEC = {"benchmark", "solver", "status", "cpu time", "wallclock time", "result"}
_WRONG = "wrong answer"


def read_benchexec(text: str, path: Path, options: Options) -> RawTable | None:
    """Three lines name the tool, the run set and the title of each column. Run sets stand side by side."""
    if not (start := _BENCHEXEC.search(text, 0, 1_000_000)):
        return None
    with parsing(path, "table of BenchExec"):
        reader = csv.reader(io.StringIO(text[start.start() :]), delimiter=start[1])
        numbered = enumerate(reader, 1 + text.count("\n", 0, start.start()))
        rows = {line: list(map(str.strip, row)) for line, row in numbered if "".join(row).strip()}
    width = max(map(len, rows.values()))
    check_size(path, len(rows) * width, "cells")
    grid = pd.DataFrame([row + [""] * (width - len(row)) for row in rows.values()], list(rows), dtype=object)
    run_sets = _run_sets(grid) if len(grid) > 3 else {}
    if not run_sets:
        raise InputError(f"{path}: BenchExec's table has no runs; write it again")

    # Before the first run set stand the task's file and, say, the property that was checked.
    first = min(min(columns.values()) for columns in run_sets.values())
    keys = unique_names([grid.iloc[2, 0] or "task", *["property"] * (first - 1)])
    tasks = grid.iloc[3:, :first].set_axis(keys, axis=1)
    parts = []
    for label, columns in run_sets.items():
        own = grid.iloc[3:, list(columns.values())].set_axis(list(columns), axis=1)
        parts.append(tasks.assign(**own).assign(solver=label)[(own != "").any(axis=1)])
    raw = RawTable(pd.concat(parts).fillna(""), str(path), "BenchExec's table", start[1])
    if missing := len(tasks) * len(run_sets) - len(raw.cells):
        raw.notes.append(f"no run is counted where a task is not in a run set ({count(missing, 'time')})")
    raw.origins = {"solver": ["tool", "run set"]}
    instance = keys if tasks[keys[0]].duplicated().any() else keys[0]
    raw.defaults = {"solver": "solver", "instance": instance}
    if cpu := next((name for name in raw.cells if key(name).startswith("cputime")), None):
        raw.defaults["cost"] = cpu
    if raw.respell({"status"}):
        raw.defaults["solved"] = "status"
        raw.meanings = {word: SOLVED for word in raw.words("status") if word.startswith(("true", "false"))}
        # Without a category, a column beside the task's name may give the verdict that was expected.
        expected = [name for name in keys[1:] if _answers(raw, name).any()]
        if raw.respell({"category"}):
            _mark_wrong(raw, "status", raw.holds("category", ["wrong"]), options)
        elif expected:
            status, verdict = raw.cells["status"], raw.cells[expected[0]]
            if options.solved_values is None:  # where false(a) is expected, any other false is no answer
                both_false = verdict.str.startswith("false(") & status.str.startswith("false")
                raw.cells["status"] = np.where(both_false & (status != verdict), "unknown", status)
            _mark_wrong(raw, "status", _answers(raw, "status") * _answers(raw, expected[0]) < 0, options)
    raw.measured = set(raw.cells) - {keys[0]}
    return raw


def _run_sets(grid: pd.DataFrame) -> dict[str, dict[str, int]]:
    """The position of each run set's columns, under its tool's name and, where needed, its own."""
    names: list[tuple[str, str]] = []
    columns: list[dict[str, int]] = []
    for position in range(1, grid.shape[1]):
        tool, name, title = grid.iloc[:3, position]
        if not title:
            continue
        # An empty heading continues the one before it.
        if not names or (tool, name) not in (("", ""), names[-1]) or title in columns[-1]:
            names.append((tool, name) if tool or name or not names else names[-1])
            columns.append({})
        columns[-1][title] = position
    tools = [tool for tool, _ in names]
    labels = tools if len(set(tools) - {""}) == len(tools) else [" ".join(it).strip() for it in names]
    return dict(zip(unique_names(labels), columns, strict=True))


def _as_starexec(raw: RawTable, options: Options) -> RawTable:
    """If this is a job's table from StarExec: `status` says whether a run ended, and `result` with what."""
    if not raw.respell(_STAREXEC):
        return raw
    raw.format = "StarExec's table"
    raw.defaults = {"solver": "solver", "instance": "benchmark"}
    raw.defaults |= {"cost": "cpu time", "solved": ["status", "result"]}
    if raw.respell({"configuration"}):
        pairs = raw.cells[["solver", "configuration"]].drop_duplicates()
        if pairs["solver"].duplicated().any():
            raw.defaults["solver"] = ["solver", "configuration"]
    raw.meanings = dict.fromkeys(["yes", "no", "true", "false"], SOLVED)
    raw.meanings |= dict.fromkeys(["--", "-", "maybe"], CENSORED)
    if options.solved is None and raw.words("result") <= {"--", "-"} and "complete" in raw.words("status"):
        raw.warn(
            "'result' never holds an answer, so no run counts as solved; pass `solved=status` to count each "
            "complete run, and add any comparison after a comma"
        )
    if raw.respell({"expected"}):
        _mark_wrong(raw, "result", _answers(raw, "result") * _answers(raw, "expected") < 0, options)
    raw.measured = set(raw.cells) - {"solver", "configuration"}
    return raw


def _answers(raw: RawTable, column: str) -> np.ndarray:
    """1 for an answer such as yes or SAT, -1 for its opposite, and 0 for anything else."""
    signs = dict.fromkeys([*SAT, "yes", "true"], 1) | dict.fromkeys([*UNSAT, "no", "false"], -1)
    return raw.mapped(column, lambda text: signs.get(key(text.partition("(")[0]), 0), int)


def _mark_wrong(raw: RawTable, column: str, wrong: np.ndarray, options: Options) -> None:
    """An answer that the table itself calls wrong is a failure, unless the user lists what is solved."""
    if wrong.any() and options.solved_values is None:
        raw.cells[column] = np.where(wrong, _WRONG, raw.cells[column].astype(object))
        raw.meanings[key(_WRONG)] = FAILED
        raw.notes.append(f"a wrong answer counts as a crash ({count(int(wrong.sum()), 'run')})")


# Programs that time commands: hyperfine, GNU parallel and the shell's `time`

_JOB_LOG = {"Seq", "JobRuntime", "Exitval"}
_SHELL_TIME = re.compile(r"(?m)^real\s+(\S+)\nuser\s+(\S+)\nsys\s+(\S+)$")
_SIGNALLED = "none (killed by a signal)"


def read_hyperfine(document: dict[str, Any], path: Path, options: Options) -> RawTable | None:
    """Each command is a solver, apart from a parameter that is its seed or its instance."""
    if not isinstance(results := document.get("results"), list):
        return None
    if not all(isinstance(it, dict) and {"command", "times"} <= set(it) for it in results):
        return None
    rows = []
    with parsing(path, "export of hyperfine"):
        for result, solver in zip(results, _command_names(results, options), strict=True):
            codes = result.get("exit_codes", [0] * len(result["times"]))  # older versions kept none
            for time, code in zip(result["times"], codes, strict=True):
                run = {"command": solver, "time": time, "exit code": _SIGNALLED if code is None else code}
                rows.append(result.get("parameters", {}) | run)
    raw = RawTable(pd.DataFrame(rows, dtype=object), str(path), "hyperfine's JSON")
    raw.defaults = {"cost": "time", "solver": "command"}
    raw.meanings, raw.measured = {key(_SIGNALLED): FAILED}, set(raw.cells)
    return raw


def _command_names(results: list[dict[str, Any]], options: Options) -> list[str]:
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
        own = [it for it in slot[0] if it not in shared and key(it[0]) not in elsewhere]
        names[slot] = ", ".join([command, *(f"{name}={value}" for name, value in own)])
    return [names[slot] for slot in slots]


def read_job_log(text: str, path: Path, options: Options) -> RawTable | None:
    """Not as CSV, since a command's quotation marks and tabs are its own."""
    header, _, body = text.partition("\n")
    names = [name.strip() for name in header.split("\t")]
    if not set(names) >= _JOB_LOG:
        return None
    lines = enumerate(body.split("\n"), 2)
    rows = {at: line.split("\t", len(names) - 1) for at, line in lines if line.strip() and line != header}
    return RawTable(from_rows(rows, names, path).map(str.strip), str(path), delimiter="\t")


def _as_job_log(raw: RawTable) -> RawTable:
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


def read_shell_time(text: str, path: Path, options: Options) -> RawTable | None:
    """The three lines that `time` prints for each run, and nothing else."""
    if not _SHELL_TIME.search(text, 0, 1000) or _SHELL_TIME.sub("", text).strip():
        return None
    cells = pd.DataFrame(_SHELL_TIME.findall(text), columns=["real", "user", "sys"], dtype=object)
    defaults, measured = {"cost": "real"}, {"user", "sys"}
    return RawTable(cells, str(path), "the shell's times", defaults=defaults, measured=measured)


def recognise(raw: RawTable, options: Options) -> RawTable:
    """The table with what its columns' names give away about the program that wrote it."""
    return _as_job_log(_as_starexec(raw, options))


# Each gives the table in a text, or None if the text is not in its format.
READERS = (read_arff, read_ubcsat, read_benchexec, read_job_log, read_shell_time)
