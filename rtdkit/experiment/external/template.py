"""A program's template: its words, its placeholders and the files that it names."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path

from rtdkit.errors import InputError, unknown
from rtdkit.experiment.instances import as_file

_FIELDS = ("instance", "seed", "cutoff")
_FIELD = re.compile(r"\{(instance|seed|cutoff)\}")
_SHELL = {"|", "||", "&&", "&", ";", "<", ">", ">>", "2>", "2>&1", ">/dev/null", "2>/dev/null"}


def split(template: str | Sequence[object]) -> list[str]:
    """The template's words, or `InputError` if it could not be run."""
    try:
        words = shlex.split(template) if isinstance(template, str) else [str(word) for word in template]
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot split the command {template!r} into words ({error}); correct it") from None
    if not words:
        raise InputError("the command is empty; give one such as './solver {instance} {seed}'")
    if isinstance(template, str) and (operators := _SHELL & set(words) & set(template.split())):
        raise InputError(
            f"commands run without a shell, so {min(operators)!r} would do nothing; use a script"
        )
    for field in re.findall(r"(?<!\$)\{\s*\w+(?::[\w.]+)?\s*\}", " ".join(words)):
        if not _FIELD.fullmatch(field) and get_close_matches(field.strip("{ }").lower(), _FIELDS):
            raise unknown("placeholder", field, (f"{{{name}}}" for name in _FIELDS))
    words[0] = os.path.expanduser(words[0])  # noqa: PTH111 (Path would drop a leading ./)
    if not _FIELD.search(words[0]) and not shutil.which(words[0]):
        remedy = (
            "make it executable, and write ./ before a bare name" if as_file(words[0]) else "check its path"
        )
        raise InputError(f"cannot find the program {words[0]!r}; {remedy}")
    return words


def filled(words: list[str], **values: object) -> list[str]:
    """The words, with these values for their placeholders."""
    return [_FIELD.sub(lambda field: str(values[field[1]]), word) for word in words]


def named_files(words: list[str]) -> Iterator[Path]:
    """The programs, scripts and other files that the words name, also within an option or a `sh -c` text."""
    for before, word in zip(["", *words], words, strict=False):
        names = {word, word.partition("=")[2], *re.split(r"""[\s;&|()<>'"=]+""", word)}
        for name in sorted(names - {""}):
            for file in filter(None, map(as_file, {name: None, shutil.which(name): None})):
                if file.suffix not in (".log", ".out") or os.access(file, os.X_OK):  # runs write those
                    yield file
        if before == "-m" and re.fullmatch(r"\w[\w.]*", word):  # python -m, with a module in this folder
            top = word.partition(".")[0]
            yield from sorted([*Path().glob(f"{top}.py"), *Path().glob(f"{top}/**/*.py")])
