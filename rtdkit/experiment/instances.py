"""What counts as an instance, and its name and content."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdkit.errors import InputError
from rtdkit.experiment.digest import digest, file_digest
from rtdkit.experiment.protocol import legible
from rtdkit.files import as_path, unpacked_name


@dataclass(frozen=True)
class Forms:
    """One instance in several forms, such as a formula and its file. The first gives its name and content."""

    forms: tuple[Any, ...]


def several(given: Any) -> list[Any]:
    """The items of an argument that takes one thing or a list of them."""
    many = type(given) is tuple or isinstance(given, list | range | Iterator | ValuesView)
    return list(given) if many else [given]


def with_labels(given: Any) -> list[tuple[str | None, Any]]:
    """The instances given to `measure`, each after its label: its key if they came in a dict, else None."""
    if not isinstance(given, Mapping):
        return [(None, instance) for instance in several(given)]
    if not all(isinstance(label, str) and label for label in given):
        raise InputError(
            "a dict of instances needs names as its keys; if it is one instance, put it in a list"
        )
    return list(given.items())


def load_instances(
    labelled: list[tuple[str | None, Any]], load: Callable[[Any], Any]
) -> dict[str, tuple[Any, str]]:
    """Each distinct instance by its name, as `load` returns it and with the hash of its content."""
    entries, contents, paths = [], defaultdict(set), defaultdict(set)
    for label, given in labelled:
        name, content = identify(instance := load(given))
        name, path = label or name, None if label else as_file(given) or getattr(given, "named_after", None)
        if path:
            paths[name].add(path := Path(os.path.abspath(path)))  # noqa: PTH100 (Path keeps "..")
        contents[name].add(content)
        entries.append((name, path, instance, content))
    longer = {name: _names_with_folders(name, paths[name]) for name in paths if len(contents[name]) > 1}
    loaded: dict[str, tuple[Any, str]] = {}
    for name, path, instance, content in entries:
        unique = legible(longer.get(name, {}).get(path, name))
        if loaded.setdefault(unique, (instance, content))[1] != content:
            raise InputError(
                f"two different instances are named {unique!r}; rename one, "
                "or in Python pass a dict {name: instance}"
            )
    return loaded


def _names_with_folders(name: str, paths: set[Path]) -> dict[Any, str]:
    """Names for different files that share one, with as few of their folders as tell them apart.

    Files in the same folder also get their suffixes.
    """
    files_in, depth = Counter(path.parent for path in paths), 0
    while len({_last_parts(folder, depth) for folder in files_in}) < len(files_in):
        depth += 1
    return {
        path: "/".join([*_last_parts(path.parent, depth), path.name if files_in[path.parent] > 1 else name])
        for path in paths
    }


def _last_parts(folder: Path, count: int) -> tuple[str, ...]:
    return folder.parts[max(1, len(folder.parts) - count) :]


def as_file(instance: Any) -> Path | None:
    """The path, if the instance is one. A string is a path if it names a file."""
    if isinstance(instance, os.PathLike):
        return as_path(instance)
    if isinstance(instance, str) and os.path.isfile(instance):  # noqa: PTH113 (Path raises on a long text)
        return Path(instance)
    return None


def identify(instance: Any) -> tuple[str, str]:
    """A loaded instance's name, and the hash of its content."""
    if isinstance(instance, Forms):
        return identify(instance.forms[0])
    if path := as_file(instance):
        file = unpacked_name(path.absolute())
        return file.stem if file.suffix[1:].isalpha() else file.name, file_digest(path)
    content = digest(instance)
    return short_name(instance, content), content


def short_name(value: Any, content: str | None = None) -> str:
    """A short name for any object, which is the same in every process."""
    for attribute in ("name", "__name__"):
        name = getattr(value, attribute, None)
        if isinstance(name, str) and name and name != "<lambda>":
            return name
    if _is_plain(value) and 0 < len(text := str(value)) <= 60 and text.isprintable():
        return text
    return f"{type(value).__name__}-{(content or digest(value))[:8]}"


def revision(instance: Any) -> str:
    """A hash of everything about a loaded instance that could change a run, its methods included."""
    if isinstance(instance, Forms):
        return digest([revision(form) for form in instance.forms])
    return digest(as_file(instance) or instance, deep=True)


def _is_plain(value: Any) -> bool:
    """Whether its text is short, says all about it, and is the same in every process."""
    if isinstance(value, tuple | list):
        return len(value) <= 20 and all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float) or getattr(value, "shape", None) == ()
