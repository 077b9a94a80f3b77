"""What counts as an instance, and its name and content."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, ValuesView
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtdkit.errors import InputError
from rtdkit.experiment.digest import digest, file_digest
from rtdkit.files import as_path, unpacked_name


@dataclass(frozen=True)
class Forms:
    """One instance in several forms. The first gives it its name and content."""

    forms: tuple[Any, ...]


@dataclass(frozen=True)
class Given:
    """An instance, with the name that a dict gave it."""

    instance: Any
    label: str | None = None

    @property
    def path(self) -> Path | None:
        """The file by which it is told from a namesake: itself, or the one that a formula was read from."""
        if self.label:
            return None
        return as_file(self.instance) or getattr(self.instance, "_read_from", None)


def several(given: Any) -> list[Any]:
    """The items of an argument that takes one thing or a list of them."""
    many = type(given) is tuple or isinstance(given, list | range | Iterator | ValuesView)
    return list(given) if many else [given]


def with_names(given: Any) -> list[Given]:
    """The instances given to `measure`, each with the name that a dict gave it."""
    if not isinstance(given, Mapping):
        return [Given(each) for each in several(given)]
    if not all(isinstance(name, str) and name for name in given):
        raise InputError(
            "a dict of instances needs names as its keys; if it is one instance, put it in a list"
        )
    return [Given(instance, label) for label, instance in given.items()]


def told_apart(names: list[str], contents: list[str], paths: list[Path | None]) -> list[str]:
    """The names, where different files that share one get as much of their paths as tells them apart."""
    namesakes = defaultdict(list)
    for position, name in enumerate(names):
        namesakes[name].append(position)
    result = list(names)
    for name, group in namesakes.items():
        if len({contents[i] for i in group}) > 1:
            places = {i: Path(os.path.abspath(path)) for i in group if (path := paths[i])}  # noqa: PTH100 (Path keeps "..")
            folders = {i: place.parent.parts[1:] for i, place in places.items()}
            depth, distinct = 0, len(set(folders.values()))
            while len({_last(folder, depth) for folder in folders.values()}) < distinct:
                depth += 1
            for i, place in places.items():
                has_twin = any(other.parent == place.parent and other != place for other in places.values())
                result[i] = "/".join([*_last(folders[i], depth), place.name if has_twin else name])
    return result


def _last(parts: tuple[str, ...], count: int) -> tuple[str, ...]:
    return parts[max(0, len(parts) - count) :]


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
    return describe(instance, content), content


def describe(value: Any, content: str | None = None) -> str:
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
