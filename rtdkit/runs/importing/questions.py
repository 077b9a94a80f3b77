"""The one refusal for all that only the user knows: the columns, the questions and a command with blanks."""

from dataclasses import asdict

from rtdkit.runs.importing.numbers import is_flag, is_numeric
from rtdkit.runs.importing.options import TO_FILL_IN, Options, Refusal, Retry, with_options
from rtdkit.runs.importing.raw_table import SOURCE_FILE, USE_PANDAS, RawTable
from rtdkit.wording import count

_MOST_COLUMNS = 60  # that are shown


def is_unclear(raw: RawTable) -> bool:
    return any(question.required for question in raw.questions)


def refusal(raw: RawTable, function: str, given: Options, columns: dict[str, list[str]], why: str) -> Refusal:
    """The table's questions, with a call of `function` that has a blank for each answer.

    Of the `columns` that each keyword stands for so far, the call has those that their names have settled.
    """
    questions = [f"{number}. {question.text}" for number, question in enumerate(raw.questions, 1)]
    settled = {
        keyword: names[0]
        for keyword, names in columns.items()
        if len(names) == 1 and names[0] not in (*raw.origins, SOURCE_FILE) and keyword not in raw.defaults
    }
    blanks = {keyword: TO_FILL_IN for question in raw.questions for keyword in question.blanks}
    said = {keyword: value for keyword, value in asdict(given).items() if value is not None}
    added = {keyword: value for keyword, value in (settled | blanks).items() if keyword not in said}
    arguments = [raw.source, *(f"{keyword}={value!r}" for keyword, value in (said | added).items())]
    lead = f"Fill in each {TO_FILL_IN}, or leave out what does not apply:\n  "
    return Refusal(
        *with_options("\n".join([f"{raw.place}: {why}", show_columns(raw), *questions, lead])),
        Retry(f"{function}({', '.join(arguments)})", added),
        f"\nFor any other layout, {USE_PANDAS}.",
    )


def show_columns(raw: RawTable) -> str:
    """A line for each column, with its name, its kind, its number of values and a few of them."""
    rows = [["column", "kind", "values", "examples"]]
    for name in raw.cells.columns[:_MOST_COLUMNS]:
        kind = "flags" if is_flag(raw, name) else "numbers" if is_numeric(raw, name) else "text"
        examples = [" ".join(text.split()) or "(empty)" for text in raw.sample(name)[:4]]
        shortened = ", ".join(text if len(text) <= 16 else f"{text[:15]}…" for text in examples)
        rows.append([repr(name), kind, f"{raw.codes(name).max() + 1:,}", shortened])
    width = max(len(row[0]) for row in rows)
    lines = [f"  {name:{width}}  {kind:7}  {values:>7}  {examples}" for name, kind, values, examples in rows]
    if (hidden := raw.cells.shape[1] - _MOST_COLUMNS) > 0:
        lines.append(f"  and {hidden:,} more")
    return "\n".join([f"It has {count(len(raw.cells), 'row')} and these columns:", *lines])
