"""The files in a folder or an archive, by their paths within it."""

import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath

from rtdkit.errors import InputError
from rtdkit.files import MAX_BYTES, is_folder, read_bytes, too_large

Bundle = dict[PurePosixPath, Callable[[], bytes]]

_WANTED = (".info", ".json", ".dat", ".tdat")
_TARS = (".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2")
_BROKEN = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, tarfile.TarError)


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith((".zip", *_TARS))


def open_bundle(path: Path) -> Bundle:
    """The logs in a folder, at any depth and in its archives too; or those in one archive."""
    if not is_folder(path):
        return _unpacked(path, PurePosixPath())
    bundle: Bundle = {}
    for file in sorted(path.rglob("*")):
        name = PurePosixPath(file.relative_to(path).as_posix())
        if is_archive(file) and file.is_file():
            bundle |= _unpacked(file, name)
        elif _is_wanted(name):
            bundle[name] = partial(read_bytes, file)
    return bundle


def _is_wanted(name: PurePosixPath) -> bool:
    """Hidden files and folders hold copies, such as Jupyter's checkpoints and the metadata of macOS."""
    return name.suffix in _WANTED and not any(part.startswith(".") and part != ".." for part in name.parts)


def _unpacked(path: Path, within: PurePosixPath) -> Bundle:
    bundle: Bundle = {}
    total = 0

    def keep(name: str, size: int, read: Callable[[], bytes]) -> None:
        nonlocal total
        inner = PurePosixPath(name.replace("\\", "/"))
        if _is_wanted(inner):
            if (total := total + size) > MAX_BYTES:
                raise too_large(path)
            bundle[within / inner] = io.BytesIO(read()).getvalue

    try:
        if not path.name.lower().endswith(_TARS):
            with zipfile.ZipFile(path) as zipped:
                for entry in zipped.infolist():
                    keep(entry.filename, entry.file_size, partial(zipped.read, entry))
        else:
            with tarfile.open(path) as tar:
                for member in tar:
                    if member.isfile() and (file := tar.extractfile(member)):
                        keep(member.name, member.size, file.read)
    except _BROKEN as error:
        cause = error.strerror if isinstance(error, FileNotFoundError) else str(error).splitlines()[0]
        raise InputError(
            f"{path}: cannot read the archive ({cause}); check the name, or pack it again"
        ) from None
    return bundle
