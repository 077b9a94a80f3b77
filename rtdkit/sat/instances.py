"""A test set by name, whether its instances are formulas, other files or Python objects."""

import os
from pathlib import Path
from typing import Any

from rtdkit.errors import InputError
from rtdkit.experiment.instances import identify, told_apart, with_names
from rtdkit.files import as_path, is_folder, unpacked_name
from rtdkit.sat.dimacs import _SUFFIXES, _natural, read_cnfs


def read_instances(source: object) -> dict[str, Any]:
    """Name the instances of a test set, so that a name in a run table leads back to its instance.

    Args:
        source: A file or a folder; or instances as `measure` takes them: one, a list, or a dict by name.
            CNF files are read as by `read_cnfs`. Where there are none, each file's path is an instance.

    Returns:
        The instances by name. `measure` takes this dict, or any part of it.

    Examples:
        >>> import rtdkit as rk
        >>> rk.read_instances([8, 12])
        {'8': 8, '12': 12}
    """
    given = with_names(_files(as_path(source)) if isinstance(source, str | os.PathLike) else source)
    if not given:
        raise InputError(f"there is no instance in {source}; give at least one")
    names, contents = zip(*(identify(each.instance) for each in given), strict=True)
    labels = [each.label or name for each, name in zip(given, names, strict=True)]
    instances: dict[str, Any] = {}
    for name, each in zip(told_apart(labels, [*contents], [each.path for each in given]), given, strict=True):
        if name in instances:
            raise InputError(
                f"two instances are named {name!r}; rename one, or pass a dict {{name: instance}}"
            )
        instances[name] = each.instance
    return instances


def _files(path: Path) -> list[Any]:
    try:
        path.stat()
        inside = path.iterdir() if is_folder(path) else None
        files = (
            [path] if inside is None else [f for f in inside if f.is_file() and not f.name.startswith(".")]
        )
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); name a file or a folder") from None
    if any(unpacked_name(file).suffix.lower() in _SUFFIXES for file in files):
        return read_cnfs(path)
    return sorted(files, key=_natural)
