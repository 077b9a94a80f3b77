"""Users' files: read whatever their compression and encoding, and written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rtdkit.errors import InputError

AnyPath = str | os.PathLike[str]


def as_path(path: AnyPath) -> Path:
    """`path` with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        shown = repr(path[:60]) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"expected the name of a file, not {shown}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on a name such as ~$a.csv)


@contextmanager
def atomic_write(path: AnyPath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block ends without an exception.

    Missing folders are made. Until then it has a hidden name ending in `.tmp`, beside its target.
    """
    path = as_path(path)
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    draft = target.parent / f".{target.name[:40]}.{secrets.token_hex(6)}.tmp"
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced; a folder fails
            with path.open("wb") as file:
                yield file
            return
        if target.exists() and not os.access(target, os.W_OK):  # renaming would ignore the protection
            raise PermissionError("the file is read-only")
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
        with draft.open("ab") as file:  # anew, as some writers close the file that they are given
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot write ({cause}); mend that or choose another place") from error
    finally:
        with suppress(OSError):
            draft.unlink()
