"""DIMACS CNF files, read as they are found in the wild, and folders of instances."""

import os
import re
import stat
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rtdkit.errors import InputError, Option, warn
from rtdkit.experiment.instances import load_instances, with_labels
from rtdkit.files import AnyPath, as_path, decode, is_folder, packed_write, read_bytes, unpacked_name
from rtdkit.sat.cnf import CNF, MAX_VARS, unchecked_cnf

_SUFFIXES = (".cnf", ".dimacs")
_PLAIN = bytes.maketrans(b"\t\v\fCPNFWH", b"   cpnfwh")
# Each byte's kind: a blank, 0 for a digit, - for a sign, and x for anything else.
_KINDS = bytes(
    ord(" " if c in " \n" else "0" if c in "0123456789" else "-" if c in "+-" else "x")
    for c in map(chr, range(256))
)
_BLOCK = 2**22  # bytes parsed or literals written at a time, which bounds the temporary arrays
# A line that does not end in 0, and is not followed by a lone 0.
_OPEN_LINE = re.compile(rb"(?m)^(?! *$)(?!(.* )?0 *$).*\n(?!\s*^ *0 *$)")
_WCNF = "this is weighted MaxSAT (WCNF), not CNF; remove the weights and use the header 'p cnf'"


def read_cnf(path: AnyPath, *, name: str | None = None, allow_truncated: bool = False) -> CNF:
    """The formula in a DIMACS file, which may be compressed.

    More clauses or variables than the header declares are read with a warning. Fewer clauses mostly mean a
    cut-off download, and are refused.

    Args:
        path: The file.
        name: The formula's name. By default it is the file's, less its suffixes.
        allow_truncated: Read the finished clauses of a file that ends early, with a warning. A file that is
            only short of clauses because lines lack their 0 is refused all the same.

    Returns:
        The formula, with its clauses as given.

    Raises:
        InputError: If the file is not DIMACS CNF. The message names the line.

    Examples:
        >>> import rtdkit as rk
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rk.write_cnf(rk.CNF([[1, -2], [2, 3]]), f"{folder}/tiny.cnf")
        ...     cnf = rk.read_cnf(f"{folder}/tiny.cnf")
        >>> cnf.name, cnf.clauses
        ('tiny', [[1, -2], [2, 3]])
    """
    path = as_path(path)
    if is_folder(path):
        raise InputError(f"{path}: this is a folder; name one file, or read them all with read_cnfs")
    text = _without_comments(decode(read_bytes(path), path)[0])
    n_vars, declared, start = _header(text, path)
    numbers = _numbers(text, start, path)
    ends = np.flatnonzero(numbers == 0)
    if len(ends) > declared and not numbers[-2:].any():
        numbers, ends = numbers[:-1], ends[:-1]  # a spare 0, not an empty clause
    closed = ends[-1] + 1 if len(ends) else 0
    unclosed = bool(closed < len(numbers))
    if unclosed and len(ends) + 1 >= declared and not text.endswith(b"-"):
        ends = np.append(ends, len(numbers))  # only the last 0 is missing
    else:
        numbers = numbers[:closed]
    if len(ends) < declared:
        short = f"{len(ends):,} of its {declared:,} clauses"
        open_lines = list(_OPEN_LINE.finditer(text[start:].partition(b"%")[0].rstrip()))
        if open_lines and len(ends) + unclosed + len(open_lines) == declared:  # then nothing was cut off
            problem = f"this clause lacks its closing 0, so the file has {short}; add the 0"
            raise _error(path, text, start + open_lines[0].start(), problem)
        problem = f"the file ends after {short}"
        if open_lines:
            problem += " (a line without a 0 is read as going on in the next)"
        if not allow_truncated:
            remedy = "download it again, correct the header, or pass ", Option("allow_truncated", True)
            raise _error(path, text, len(text.rstrip()), f"{problem}, so it is probably cut off; ", *remedy)
        warn(f"{path}: {problem}" + ("; the unfinished one after them is left out" if unclosed else ""))

    literals = numbers[numbers != 0]
    highest = int(max(literals.max(initial=0), -literals.min(initial=0)))
    if highest > n_vars or len(ends) > declared:
        warn(
            f"{path}: the header declares {n_vars:,} variables and {declared:,} clauses, "
            f"but the file has {max(highest, n_vars):,} and {len(ends):,}; all were read"
        )
    starts = np.append(0, ends - np.arange(len(ends)))
    file = unpacked_name(path)
    stem = file.stem if file.suffix.lower() in (*_SUFFIXES, ".txt") else file.name
    cnf = unchecked_cnf(literals, starts, max(highest, n_vars), name or stem)
    vars(cnf)["named_after"] = None if name else path.absolute()
    return cnf


def read_cnfs(path: AnyPath, *, allow_truncated: bool = False) -> list[CNF]:
    """The formula in a file, or those in a folder's .cnf and .dimacs files, compressed or not.

    They come in natural order: `uf100-02` before `uf100-010`. Hidden files and subfolders are left out.

    Args:
        path: A folder, or one file.
        allow_truncated: As for `read_cnf`.

    Returns:
        The formulas, each named after its file.

    Examples:
        >>> import rtdkit as rk
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     for name in "f-10", "f-9":
        ...         rk.write_cnf(rk.CNF([[1]]), f"{folder}/{name}.cnf.gz")
        ...     [cnf.name for cnf in rk.read_cnfs(folder)]
        ['f-9', 'f-10']
    """
    path = as_path(path)
    files = [path]
    if is_folder(path) and not (files := list(filter(_is_dimacs, _files(path)))):
        raise InputError(f"{path}: no .cnf or .dimacs file here; name the folder that holds them")
    return [read_cnf(file, allow_truncated=allow_truncated) for file in files]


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
    instances = source
    if isinstance(source, str | os.PathLike):
        files = _files(as_path(source))
        formulas = [read_cnf(file) for file in files if _is_dimacs(file)]
        instances = formulas or [file for file in files if file.is_file()]
    if not (labelled := with_labels(instances)):
        raise InputError(f"there is no instance in {source}; give at least one")
    return {name: instance for name, (instance, _) in load_instances(labelled, lambda each: each).items()}


def write_cnf(cnf: CNF, path: AnyPath) -> None:
    """Write a formula as plain DIMACS. A failure leaves an existing file whole.

    Args:
        cnf: The formula.
        path: The file, which is compressed if its name ends in .gz, .xz or .bz2. Missing folders are made.

    Examples:
        >>> import rtdkit as rk
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rk.write_cnf(rk.CNF([[1, -2]]), f"{folder}/tiny.cnf")
        ...     pathlib.Path(folder, "tiny.cnf").read_text()
        'p cnf 2 1\\n1 -2 0\\n'
    """
    if not isinstance(cnf, CNF):
        raise InputError(f"write_cnf takes one CNF and then a file name, not a {type(cnf).__name__}")
    numbers = np.insert(cnf.literals, cnf.starts[1:], 0)
    with packed_write(as_path(path)) as file:
        file.write(f"p cnf {cnf.n_vars} {cnf.n_clauses}\n".encode())
        for start in range(0, len(numbers), _BLOCK // 8):
            block = numbers[start : start + _BLOCK // 8].tolist()
            file.write("".join([f"{number} " if number else "0\n" for number in block]).encode())


def _files(path: Path) -> list[Path]:
    """The file itself, or a folder's files that are not hidden, in natural order."""
    try:
        if not stat.S_ISDIR(path.stat().st_mode):
            return [path]
        files = [file for file in path.iterdir() if not (file.name.startswith(".") or file.is_dir())]
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); check its name and permissions") from None
    return sorted(files, key=_natural_order)


def _is_dimacs(file: Path) -> bool:
    return unpacked_name(file).suffix.lower() in _SUFFIXES


def _natural_order(file: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", unpacked_name(file).stem.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], file.name


def _without_comments(source: str) -> bytes:
    """The text behind one added newline, so that every line has a newline before it and keeps its number."""
    text = b"\n" + source.replace("\xa0", " ").replace("−", "-").encode().translate(_PLAIN)
    text = re.sub(rb"\n *c.*", b"\n", text)
    return re.sub(rb"c(?<= c)(?!\S).*", b"", text)  # within a line only a lone c opens a comment


def _error(path: Path, text: bytes, at: int, *parts: object) -> InputError:
    line = max(1, text.count(b"\n", 0, at))
    return InputError(f"{path}, line {line}: ", *parts)


def _header(text: bytes, path: Path) -> tuple[int, int, int]:
    """The declared variables and clauses, and where the clauses start."""
    first = re.search(rb"\S.*", text)
    if not first:
        raise _error(path, text, len(text.rstrip(b" ")) - 1, "the file holds only comments; fetch it again")
    header = re.fullmatch(rb"p +cnf +([0-9]{1,30}) +([0-9]{1,30}) *", first[0])
    if not header:
        found = first[0][:40].decode(errors="replace")
        message = f"expected the header 'p cnf VARIABLES CLAUSES', not {found!r}; add or correct it"
        weighted = re.match(rb"p +wcnf", first[0]) or re.search(rb"\n *h +-?[0-9]", text)
        if weighted or unpacked_name(path).suffix.lower() == ".wcnf":
            message = _WCNF
        raise _error(path, text, first.start(), message)
    n_vars, n_clauses = int(header[1]), int(header[2])
    if n_vars > MAX_VARS:
        message = f"{n_vars:,} variables are over the limit of {MAX_VARS:,}; check the header"
        raise _error(path, text, first.start(), message)
    return n_vars, n_clauses, first.end()


def _numbers(text: bytes, start: int, path: Path) -> np.ndarray:
    """The literals and zeros from `start` on, up to SATLIB's closing % or a sign at which the file is cut."""
    end = text.find(b"%", start)
    if end < 0 or not re.compile(rb"%\s*(0\s*)?").fullmatch(text, end):
        end = len(text) - 1 if text.endswith((b" -", b"\n-")) else len(text)
    blank = re.compile(rb"\s|\Z")
    cuts = [blank.search(text, at, end).start() for at in range(start, end, _BLOCK)]  # type: ignore[union-attr]
    blocks = [np.zeros(0, np.int32)]
    for low, high in pairwise([*cuts, end]):
        block = text[low:high] + b" "
        # Numpy's parser is fast but forgiving, so it only sees words that are known to be integers.
        kinds = block.translate(_KINDS)
        codes = np.frombuffer(kinds, np.uint8)
        signs = np.flatnonzero(codes == ord("-"))
        misplaced = signs[(codes[signs - 1] != ord(" ")) | (codes[signs + 1] != ord("0"))]
        faults = [at for at in (kinds.find(b"x"), kinds.find(b"0" * 19), *misplaced[:1]) if at >= 0]
        if faults:
            raise _stray(path, text, low + kinds.rfind(b" ", 0, min(faults)) + 1)
        if b"0" in kinds:
            numbers = np.fromstring(block, np.int64, sep=" ")
            if (huge := np.abs(numbers) > MAX_VARS).any():
                at = [word.start() for word in re.finditer(rb"\S+", block)][huge.argmax()]
                raise _stray(path, text, low + at)
            blocks.append(numbers.astype(np.int32))
    return np.concatenate(blocks)


def _stray(path: Path, text: bytes, at: int) -> InputError:
    word = text[at : at + 30].split()[0].decode(errors="replace")
    if re.fullmatch(r"[-+]?[0-9]+", word):
        message = f"variable {word.lstrip('+-')} is over the limit of {MAX_VARS:,}; check or renumber it"
    elif re.fullmatch(r"[xX](-?[0-9]+)?", word) and not text[text.rfind(b"\n", 0, at) : at].strip():
        message = "this is an XOR clause, as CryptoMiniSat reads them, not CNF; encode it as plain clauses"
    else:
        message = {
            "h": _WCNF,
            "p": "a second header; give each formula a file of its own",
            "%": "text follows the % that ends the formula; remove one or the other",
        }.get(word, f"{word!r} is not a literal; correct it, or start the line with c if it is a comment")
    return _error(path, text, at, message)
