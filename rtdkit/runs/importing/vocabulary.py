"""What people call the columns of a table of runs, and how they write statuses, numbers and durations."""

import re
import unicodedata
from functools import lru_cache

from rtdkit.runs.status import CENSORED, FAILED, SOLVED

TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "seconds": "s sec secs second seconds",
        "milliseconds": "ms msec millis milliseconds",
        "microseconds": "us µs μs usec micros microseconds",
        "nanoseconds": "ns nanos nanoseconds",
        "minutes": "min mins minutes",
        "hours": "h hours",
    }.items()
    for spelling in spellings.split()
}
_COUNTS = "steps|flips|iterations|iters|evaluations|evals|generations|conflicts|decisions|nodes|backtracks"
_UNIT = f"(?:in)?(?P<time>{'|'.join(TIME_UNITS)})?"
COUNTERS = ("step", "iter", "iteration", "generation", "eval", "evaluation", "epoch", "sweep")
_CLOCK = "(?:total|cpu|wall|clock|user|real|elapsed|run|running|search|solve|solving|solver|exec|execution)"

# Each pattern matches a column's whole name, as `key` spells it.
_ROLES = {
    "cost": rf"{_CLOCK}*(?:time|duration|elapsed|cpu|wall|wallclock|(?=(?:milli)?sec|ms$)){_UNIT}"
    rf"|(?:n|num|numberof|total|search)*(?P<count>{_COUNTS})|(?P<length>runlengths?)|costs?",
    "cutoff": rf"(?:{_CLOCK}*(?:timelimit|cutofftime|maxtime)|timecutoff){_UNIT}"
    rf"|(?:max|cutoff)(?P<count>{_COUNTS})|(?:cutoff|limit|budget)(?:in)?(?P<either>[a-zµμ]*)",
    "timeout": rf"timeout{_UNIT}",  # a flag or a limit, as its values tell
    "solved": "(?:is|was)?(?:solved|success|successful|succeeded|found|solutionfound|converged|ok)",
    "unsolved": "(?:is|was|has)?(?:timedout|censored|unsolved|notsolved|failed|killed|interrupted)"
    "|(?:is|hit|was)(?:timeout|cutoff|limit)",
    "status": "(?:run|solver)?(?:status|result|outcome|answer|verdict)",
    "exit code": "(?:exit|return|ret)(?:code|status|val|value)|exit|rc",
    "solver": "(?:solver|algorithm|algo|alg|method|heuristic|config|configuration)(?:name|id)?",
    "instance": "(?:instance|inst|problem|benchmark|formula|cnf|file)(?:name|id|file)?",
    "run": "(?:run|trial|rep|repetition|replicate)(?:id|no|nr|number|index)?",
    "seed": "(?:random|rng)?seed",
    "unit": "units?",
    "error": "(?:error|exception)(?:message|msg)?",
}

_QUALITY = re.compile(
    "(current|raw)?(best(sofar)?)?(value|fitness|objective(value)?|obj|energy|quality|score|loss|fx?|y)?"
    "(best|sofar)?|incumbent|best(cost|distance|length|makespan)"
)

BLANK = {"", "na", "nan", "none", "null", "nat"}
TRUE = {"1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"}
FALSE = {"0", "false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"}
SAT = {word + ending for word in ("sat", "satisfiable", "ssatisfiable") for ending in ("", "verified")}
UNSAT = {word.replace("sat", "unsat") for word in SAT}  # both also after the "s" of a SAT solver's output
ENDED = {"ok", "done", "finished", "complete", "completed"}  # which a careless script says of time-outs too
OUTCOMES = {
    word: outcome
    for outcome, words in {
        SOLVED: " ".join(SAT | UNSAT | ENDED) + " solved success successful succeeded found optimal optimum",
        CENSORED: "timeout timedout to tle timelimit timelimitexceeded cutoff censored unsolved notsolved"
        " notfound unknown sunknown starexecunknown outoftime indet indeterminate fail failed "
        "failure dnf inf infinity ∞",
        FAILED: "error crash crashed exception segfault abort aborted memout outofmemory oom"
        " segmentationfault outofjavamemory outofnativememory",
    }.items()
    for word in words.split()
}
SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median", "std", "min", "max"}

# Words within a name, as `phrase` spells it.
_HINTS = {
    "success": r"solved|succe|found|hit|reach|achiev|converg|optim|finish|complete|done|valid|correct"
    r"|feasible|\bok\b",
    "failure": r"time ?d? ?out|limit|cut ?off|censor|fail|miss|abort|kill|crash|error|exceed|gave up"
    r"|warn|skip|unsupported|\boom\b|mem ?out",
    "negation": r"\b(no|not|non|without|within|under|before)\b"
    r"|\b(un|in)(solved|succe|finish|complete|valid|correct)",
    "time": r"^(?!.*(stamp|start|date|limit|time ?out)).*"
    r"(time|zeit|temps|tiempo|tempo|duration|elapsed|\bcpu|\bwall|\b(t|secs?|seconds|ms|par (2|10))\b)",
    "average": r"\b(mean|avg|avrg|average|averaged|median|med)\b|^(avg|mean)",
    "spread": r"\b(std|sd|stdev|stddev|deviation|variance|sem|iqr)\b|^success(es| ?rate| ratio)$",
    "setting": r"^(((problem|instance|input|board|grid) )?size|[nk]|dim|dimensions?|target( \w+)?|noise"
    r"|temperature|version|param.*|(n|num)? ?(vars|variables|clauses|vertices|edges|cities|threads|cores))$",
    "by-product": r"\b(pid|date|timestamp|started|mem|memory|^[kmg]b$|rss|maxrss|log$|log ?(file|path)|stdout"
    r"|stderr|out|output|solution$|comments?|notes?|message|uu?id|seed|random state|host|hostname)\b",
}


@lru_cache(10_000)
def key(value: str) -> str:
    """A name or a word without its case, spacing and punctuation; a number in its shortest form."""
    text = unicodedata.normalize("NFKC", value).strip().lower()
    if re.fullmatch(r"[-+]?[0-9]+([.,][0-9]+)?", text):
        return re.sub(r"[.,]0+$", "", text)
    return re.sub(r"[\s_\-./()\[\]<>#'\":]|\?$", "", text) or text


def phrase(name: str) -> str:
    """A name as lower-case words between single blanks: "meanCPU_time2" is "mean cpu time 2"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def outcome_of(status: str) -> int | None:
    """What a status means. A failure may have any remark after it, as in "timeout (cpu)"; a success not."""
    if key(status) in OUTCOMES:
        return OUTCOMES[key(status)]
    remarked = re.match(r"([^(:]+)[(:]", status)
    outcome = OUTCOMES.get(key(remarked[1])) if remarked else None
    return None if outcome == SOLVED else outcome


def name_suggests(topic: str, name: str) -> bool:
    """Whether a column's name holds a word of this topic, such as "time" or "average"."""
    return bool(re.search(_HINTS[topic], phrase(name)))


def yes_means_solved(name: str) -> bool | None:
    """True for a name such as "target_hit", False for "hit_limit", and None if the name does not tell."""
    if name_suggests("failure", name):
        return name_suggests("negation", name)
    return not name_suggests("negation", name) if name_suggests("success", name) else None


def role(name: str) -> str | None:
    """What a column of this name holds."""
    return _match(name)[0]


def unit_of(name: str) -> str | None:
    """The unit that a column's name implies. A time is in seconds unless the name says otherwise."""
    kind, parts = _match(name)
    stated = parts.get("time") or parts.get("count") or parts.get("either")
    if not kind and (tail := re.search(rf"[ _(\[]({'|'.join(TIME_UNITS)}|{_COUNTS})[)\]]?$", name.lower())):
        stated = tail[1]
    if stated:
        return TIME_UNITS.get(stated, stated)
    if parts.get("length"):
        return "steps"
    neutral = key(name) in ("cost", "costs", "cutoff", "limit", "budget")
    return "seconds" if kind in ("cost", "cutoff", "timeout") and not neutral else None


@lru_cache(1000)
def _match(name: str) -> tuple[str | None, dict[str, str]]:
    word = key(re.sub(r" #[0-9]+$", "", name))  # the mark of a repeated name
    for kind, pattern in _ROLES.items():
        if len(word) < 40 and (match := re.fullmatch(pattern, word)):
            return kind, match.groupdict()
    return None, {}


def is_spent(name: str) -> bool:
    """Whether an optimiser's log may hold what a run has spent under this name."""
    return role(name) == "cost" or key(name) in COUNTERS


def is_quality(name: str) -> bool:
    """Whether an optimiser's log may hold a solution's quality under this name."""
    return bool(_QUALITY.fullmatch(key(name)))


_NUMBER = re.compile(r"[<>≥=+\-−\s]*[.,]?[0-9][0-9.,'’_:\s]*([eE][-+]?[0-9]+)?\s*([a-zµ]{1,7}|\+)?")

_AMOUNT = r"[0-9]{1,20}(?:[.,][0-9]+)?"
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {"d": "d|days?", "h": "h|hrs?|hours?", "m": "m|mins?", "s": "s|secs?", "us": "[uµμ]s"}
_DURATIONS = [
    # 0:01:02 and 1:02.5; after days, "0 days 00:00:03.5", "1 day, 0:00:03" and Slurm's 1-00:00:03
    re.compile(
        r"(?:(?:(?P<d>[0-9]{1,9})(?: days?,? |-))?(?P<h>[0-9]{1,9}):(?=[0-5][0-9]:))?"
        r"(?P<m>[0-9]{1,9}):(?P<s>[0-5][0-9](?:[.,][0-9]+)?)"
    ),
    # 1m2.3s and "1h 5min"; ISO 8601 writes PT1M2.3S
    re.compile(
        r"(?:pt)?(?=[0-9])"
        + "".join(rf"(?:(?P<{unit}>{_AMOUNT}) ?(?:{_SPELLINGS.get(unit, unit)}) ?)?" for unit in _SECONDS_IN)
    ),
]


def seconds_in(text: str) -> float | None:
    """The seconds in a duration; None if the text is none."""
    for form in _DURATIONS:
        if match := form.fullmatch(" ".join(text.lower().split())):
            parts = {unit: number for unit, number in match.groupdict().items() if number}
            return sum(float(number.replace(",", ".")) * _SECONDS_IN[unit] for unit, number in parts.items())
    return None


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number or a duration, well formed or not."""
    return bool(_NUMBER.fullmatch(cell)) or seconds_in(cell) is not None


def is_cost(cell: str) -> bool:
    """Whether a cell could stand in a column of costs."""
    return is_number(cell) or outcome_of(cell) is not None or key(cell) in BLANK
