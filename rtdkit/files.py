"""Users' files: read whatever their compression and encoding, and written whole or not at all."""

import bz2
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

from rtdkit.errors import InputError

AnyPath = str | os.PathLike[str]

MAX_BYTES = 2**30  # of a file, once unpacked
_PACKED = (".gz", ".xz", ".bz2", ".lzma", ".zip")
_PACKERS: dict[str, Any] = {  # gzip gets no name and no time, so that equal content gives equal bytes
    ".gz": partial(gzip.GzipFile, "", "wb", 6, mtime=0),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
}
_UNSUPPORTED = {  # by how they start
    rb"(?s)(?=.{0,256}\0).{257}ustar": "a tar archive; unpack it, and read its files",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive; unpack it first",
    rb"\x1f\x9d": "a .Z archive; unpack it first",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old Office document, such as .xls; save it as CSV or plain text",
}
_UNICODE = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # UTF-32's mark begins with UTF-16's


def as_path(path: AnyPath) -> Path:
    """`path` with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        shown = repr(path[:60]) if isinstance(path, str) else f"a {type(path).__name__}"
        raise InputError(f"expected the name of a file, not {shown}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on a name such as ~$a.csv)


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises on a name that is too long or forbidden)


def unpacked_name(path: Path) -> Path:
    """The file's name without the suffix of its compression."""
    return Path(path.stem if path.suffix.lower() in _PACKED else path.name)


def read_bytes(path: Path, workbook: bool = False) -> bytes:
    """The file's content, unpacked if its first bytes mark it as gz, xz, bz2, lzma or a zip of one file.

    An Excel `workbook`, which is a zip too, is returned as it is if the caller can read one.
    """
    try:
        with path.open("rb") as file:
            data = _read_within_limit(file, path)
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); check the name") from None
    try:
        if stream := _open_archive(data, path, workbook):
            data = _read_within_limit(stream, path)
    except (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: the archive is broken ({error}); download or pack it again") from None
    refuse_formats(_UNSUPPORTED, data, path)
    return data


def refuse_formats(formats: dict, start: str | bytes, path: Path) -> None:
    """Refuse a file whose start matches a pattern. `formats` says for each what it is, and what to do."""
    for pattern, what in formats.items():
        if re.match(pattern, start):
            raise InputError(f"{path}: this is {what}")


def _open_archive(data: bytes, path: Path, workbook: bool) -> IO[bytes] | io.BufferedIOBase | None:
    source = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(source)
    if data.startswith((b"\xfd7zXZ", b"\x5d\0\0")):
        return lzma.open(source)
    if data.startswith(b"BZh") and data[3:4].isdigit():
        return bz2.open(source)
    if not data.startswith(b"PK\3\4"):
        return None
    archive = zipfile.ZipFile(source)
    names = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith("__MACOSX"))]
    if workbook and "xl/workbook.xml" in names:
        return None
    if {"[Content_Types].xml", "mimetype"} & set(names):
        raise InputError(f"{path}: this is a workbook or an Office document; save it as CSV or plain text")
    if len(names) != 1:
        raise InputError(f"{path}: the archive holds {len(names)} files; unpack it, and name the folder")
    return archive.open(names[0])


def _read_within_limit(stream: IO[bytes] | io.BufferedIOBase, path: Path) -> bytes:
    """Piece by piece, since neither an archive nor a pipe tells its size."""
    content = io.BytesIO()
    while content.write(stream.read(2**20)):
        if content.tell() > MAX_BYTES:
            raise too_large(path)
    return content.getvalue()


def too_large(path: object) -> InputError:
    return InputError(f"{path}: the content is over the limit of {MAX_BYTES:,} bytes; use a smaller file")


def decode(data: bytes, path: Path, encoding: str | None = None, hint: str = "") -> tuple[str, bool]:
    """The text, with "\\n" for every line ending; and whether its code page is only a guess (Windows-1252).

    A byte-order mark decides, then `encoding`, then the content. The `hint` is for a file that is not text.
    """
    marked = next((name for name in _UNICODE if data.startswith("\ufeff".encode(name))), None)
    known = marked or encoding or _unmarked_utf16(data[:400])
    guessed = False
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; use a name such as 'utf-8' or 'cp1250'") from None
    except UnicodeDecodeError as error:
        if known and marked != "utf-8":
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(f"{path}, line {line}: this is not {known} text; save it as UTF-8") from None
        text, guessed = re.sub(r"[\udc80-\udcff]+", _as_cp1252, data.decode(errors="surrogateescape")), True
    text = text.replace("\ufeff", "").rstrip("\x1a")  # joined files have marks inside; DOS ends with Ctrl-Z
    if "\r" in text:  # "\r\r\n" is what Python's csv module leaves on Windows
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        remedy = f"replace it, or {hint}" if hint else "replace it"
        raise InputError(f"{path}, line {line}: binary data, so the file is damaged or not text; {remedy}")
    if not text or text.isspace():
        raise InputError(f"{path}, line 1: the file is empty; download or write it again")
    return text, guessed


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, every other byte of mostly ASCII text is 0."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


@contextmanager
def packed_write(path: Path) -> Iterator[IO[bytes] | io.BufferedIOBase]:
    """Like `atomic_write`, compressing if the name ends in .gz, .xz or .bz2."""
    suffix = path.suffix.lower()
    if suffix in (".zip", ".lzma", ".zst", ".7z", ".z"):
        raise InputError(f"{path}: cannot write {suffix} archives; end the name in .gz, .xz or .bz2")
    with atomic_write(path) as file, _PACKERS.get(suffix, nullcontext)(file) as packed:
        yield packed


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
