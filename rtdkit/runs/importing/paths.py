"""The files that a source names: one, a list, a glob, a folder, or a pattern with fields like {solver}."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from rtdkit.errors import InputError
from rtdkit.files import AnyPath, as_path, unpacked_name

Source = AnyPath | Iterable[AnyPath]

TABLE_SUFFIX = re.compile(r"(?i)\.(csv|tsv|txt|dat|out|log|parquet|pq|jsonl?|ndjson|npy|npz|xlsx|arff)$")
_SPECIAL = re.compile(r"(\{[^{}/]+\}|\*\*/|\*+|\?|\[[^/\]]+\])")  # a field, or a wildcard


def named_paths(source: Source, warn: Callable[[str], None] = lambda _: None) -> dict[Path, dict[str, str]]:
    """Each file or folder, once, with the fields of its path. A real file of that name comes first."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes | dict)
    found: dict[Path, dict[str, str]] = {}
    for path in map(as_path, source if several else [source]):  # type: ignore[arg-type]
        is_pattern = _SPECIAL.search(path.as_posix()) and not os.path.lexists(path)
        found |= _matches(path.as_posix(), warn) if is_pattern else {path: {}}
    if not found:
        raise InputError("the list of files is empty; name at least one")
    return found


def tables_in(folder: Path) -> list[Path]:
    """The files directly in a folder whose names end as those of tables do."""
    files = (it for it in folder.glob("*") if TABLE_SUFFIX.search(unpacked_name(it).name))
    return _in_order(filter(Path.is_file, files))


def stem_of(path: Path) -> str:
    """The file's name without the suffixes of a table and of its compression."""
    return TABLE_SUFFIX.sub("", unpacked_name(path).name)


def _matches(pattern: str, warn: Callable[[str], None]) -> dict[Path, dict[str, str]]:
    """A field matches a part of one name. If a name can be split in two ways, the earlier field gets more."""
    wildcards, expression, fields = "", "", list[str]()
    for position, part in enumerate(_SPECIAL.split(pattern)):
        if position % 2 == 0:
            wildcards, expression = wildcards + glob.escape(part), expression + re.escape(part)
        elif part.startswith("{"):
            name, wildcards = part[1:-1].strip(), wildcards + "?*"
            expression += rf"(?:\{fields.index(name) + 1})" if name in fields else "([^/]+)"
            fields += [name] * (name not in fields)
        else:
            wildcards += part
            expression += "(?:.*/)?" if part == "**/" else "[^/]*" if part[0] == "*" else "[^/]"
    greedy, lazy = re.compile(expression), re.compile(expression.replace("([^/]+)", "([^/]+?)"))
    paths = _in_order(map(Path, glob.glob(wildcards, recursive=True)))  # noqa: PTH207 (it may be absolute)
    matches = {path: match for path in paths if (match := greedy.fullmatch(path.as_posix())) or not fields}
    if not matches:
        raise InputError(f"{pattern}: no file has this name or matches this pattern; check it")
    found = {path: dict(zip(fields, it.groups(), strict=True)) if it else {} for path, it in matches.items()}
    for path, match in matches.items():
        if match and (other := lazy.fullmatch(path.as_posix())) and other.groups() != match.groups():
            warn(f"the pattern fits {path.name} in several ways; it is read as {found[path]}")
            break
    return found


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """With run9 before run10, and without hidden files, a spreadsheet's lock files and saved set-ups."""
    kept = (it for it in paths if not (it.name.startswith((".", "~$")) or it.name.endswith(".setup.json")))
    return sorted(kept, key=lambda path: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), str(path)))
