"""Hashes of Python objects and code that are the same in every process.

A pickle will not do: its bytes vary with the order of sets, the sharing of strings and the notebook's cell
numbers, and it holds an imported function by name only.
"""

import copyreg
import dis
import hashlib
import os
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Iterator, MappingView
from contextlib import suppress
from functools import cache, cached_property, partial, partialmethod
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from rtdkit.errors import InputError

_ATOMS = {type(None), type(...), bool, int, float, complex, str}
# What Python, pickling or the position in a file leave in a class.
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__"}
_BOOKKEEPING |= {"__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"}
_BOOKKEEPING |= {"__annotate_func__", "__annotations_cache__", "__static_attributes__"}

# A library counts by the hash of its file and by its version, so after an upgrade a store repeats the runs of
# a function that calls it. rtdkit gives the same runs in every release, so each of its public names counts
# for ever by the hash that its file had in release 1. Newer names have none.
_RELEASE_1_FILES = {
    "a9cca4bb90ab81f719d6f76d7d77e61f8123cbdfb7a81527f83f52bb2c2b3ecd": "rtdkit",
    "56e6e7e4944d00129a43a20154c6c494f2914f32ffe19c368fe5773f0f4d593f": "InputError RtdkitWarning",
    "8a5655455fb6ba02073516c7b3a11626184699d76a41e8d3bc80a6f0349c015a": "CNF",
    "db31632ef8655978ce8f0af8ce1285de547b4c5bbf5ddc2e5edac3e18cfa4d57": "Command",
    "d80e85bd4e50b8cf72bd4f3bf0cd9b8f13f2471adcd3a759db52d41eb94cf098": "read_cnf read_cnfs write_cnf",
    "edfd954561c9b8707776fa9583c236fa9a60fccd54f738261e4adaf773de8353": "random_ksat",
    "67a3cab60097b34733a6d3ec04691b31bd0356444581f02207ee143f69798fa5": (
        "GSAT GSATTabu GWSAT HSAT LocalSearch Novelty NoveltyPlus ProbSAT Solution WalkSAT WalkSATTabu solver"
    ),
    "93825d6897ca10ed390deec44e4c8962dbda6b09835cb222f34a5082b8bba687": "measure",
    "15857b4ac2f3a4241f58953cebe16a349205aaeb64c487bbcd23d3416dd95f32": "Luby Restarting Schedule",
    "7283faeec6ff055f5a5e9e639a4905a90f1d94458b7242d1ad41a7ae52cd512a": "Function",
    "2113047203e427f2e012a8b807993aff589598ea968ed067ac0e214c568466c8": "read_runs",
    "97b2731be0f80e309ed956766c4bd85d8d0dae23603872c6ae7e13da86deae79": "write_runs",
    "1d4b830d8419acc62c5d88f03ccaa230dff65022a41bee6030d9aee4c40dc9a6": "rtdkit.plot",
    "e406dd323bd455f3ac4a323a4bfbda106e1d5235e1e0d019d579c7d1931324be": "rtdkit.report",
    "4998921de0114997fe78dcc728cc957697aafb8108f2607b69e239f3057e51c2": (
        "plot.anytime plot.compare plot.hardness plot.restart plot.speedup plot.tangent"
    ),
    "885c8a7675d49240973278776e311c4c4b96fc758e93f14fc3ce202d5244eb0e": (
        "plot.fit plot.hazard plot.qq plot.rtd"
    ),
    "94050ff35c7927512544d7b00f7368121e93ebb224f4a6a812b383f8fbe235d9": "report.Assessment report.assess",
    "3d90fbc879eb4454c65022bd29a58e2135d4a7b527ebb877f2c37772d7e13b58": "report.show",
    "86a4879978aed468047783b33e9107ffb6d3ef3b2308d151307cd4aea869007c": "rtdkit.stats",
    "20568d84a48621fa0cba0d66e60e1ff537203ec533cbb0e784e5a44093db1ccc": "Anytime anytime",
    "7788a514957e34abf7d95175a69fd8d02493a7dfbafa17e3c01dc426842e21a3": "Comparison Lead compare",
    "51de0a5fd643b4b1bd491c673cbb6fb1d33e784f83ea7359d0047ea9b14b66d0": "Tangent cutoff_for tangent",
    "5edf9140eb6541a552cd48a9fa7eccd857a35f054709f7af2725da1eed4af25f": "RTD rtds",
    "8b3ff04b4c11eb2edfaad85c096b80dcd3869177780a59daa7b3ecf780e0a2d0": "Fit fit",
    "645915adf33bbbd3d842e1e924a74144d7763793c61a9d3d1d94b71709a4b4dc": "speedup",
    "e54a4895dbdb1d29fdeaff9803056d438f858a9c9d1fbae464833ceef5f30e07": "Insurance Plateau Restart restart",
    "26d47cc90e820034bd19ddcbf0a849c0eaa38f7e6b0ced21f8d1df5b5015fefc": (
        "Average Hardness InstanceTests hardest_first hardness"
    ),
}
_RELEASE_1_HASH = {name: sha for sha, names in _RELEASE_1_FILES.items() for name in names.split()}


def digest(value: Any, *, deep: bool = False, paths: bool = True) -> str:
    """SHA-256 of a value's content. A path stands for its file's content, unless `paths` is false.

    `deep` adds all else that its behaviour may depend on: the methods of its classes, the order of its
    dicts, the files of the user's modules and the versions of libraries.
    """
    try:
        return _Hasher(deep, paths, home_module(value)).hash(value).hex()
    except RecursionError:
        raise InputError(f"this {type(value).__name__} is nested too deeply to hash; flatten it") from None


def file_digest(path: Path) -> str:
    """SHA-256 of a file's bytes, or of a folder's files and their names."""
    try:
        if path.is_dir():
            files = sorted(file for file in path.rglob("*") if file.is_file())
            return digest([(file.relative_to(path).as_posix(), file) for file in files])
        if path.exists() and not path.is_file():
            raise OSError("it is a pipe or a device, which every run would have to read anew")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror or error}); check the path") from error


def home_module(value: Any) -> str | None:
    """The name of the module that defines a callable, if it is the user's own."""
    if isinstance(value, partial):
        return home_module(value.func)
    name = getattr(value, "__module__", None) if callable(value) else None
    return None if is_library(name) else name


def global_generator(value: Any) -> str | None:
    """Its importable name, if this is the generator behind `random`'s or `numpy.random`'s functions.

    Each run seeds those, so their state is no part of a function that has imported `randrange`, say.
    """
    if type(value).__name__ in ("Random", "RandomState"):
        for name in ("random:random.__self__", "numpy.random:rand.__self__"):
            if value is pkgutil.resolve_name(name):
                return name
    return None


def is_library(name: str | None) -> bool:
    """Whether the module is installed, and so changes only with its version, or else is the user's own."""
    top = (name or "__main__").partition(".")[0]
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    if top == "__main__" or not file:
        return top in sys.stdlib_module_names
    return top == "rtdkit" or file.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    folders = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    return tuple(folder + os.sep for folder in folders)


class _Hasher:
    def __init__(self, deep: bool, paths: bool, home: str | None) -> None:
        self.deep, self.paths = deep, paths
        self.home = home  # the module that workers get from memory, so that its file is of no account
        self.known: dict[int, tuple[Any, bytes]] = {}  # holding each object keeps its id from being reused
        self.origins: dict[str, str] = {}
        self.modules: set[tuple[str, frozenset[str]]] = set()

    def hash(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            return hashlib.sha256(_as_bytes(value)).digest()
        if id(value) not in self.known:
            self.known[id(value)] = value, b"cycle"
            state = hashlib.sha256(type(value).__name__.encode() if not isinstance(value, Path) else b"path")
            for chunk in self.chunks(value):
                state.update(len(chunk).to_bytes(8, "little"))
                state.update(chunk)
            self.known[id(value)] = value, state.digest()
        return self.known[id(value)][1]

    def chunks(self, value: Any) -> Iterator[bytes]:
        """The bytes that stand for a value."""
        kind = type(value)
        if kind in (bytes, bytearray):
            yield value
        elif kind in (list, tuple):
            yield from (_as_bytes(item) if type(item) in _ATOMS else self.hash(item) for item in value)
        elif kind in (set, frozenset):
            yield from sorted(map(self.hash, value))
        elif kind in (dict, MappingProxyType):
            items = [self.hash(key) + self.hash(item) for key, item in value.items()]
            yield from items if self.deep else sorted(items)
        elif kind in (np.ndarray, np.memmap) or isinstance(value, np.generic):
            yield f"{value.dtype}{value.shape}".encode()
            yield self.hash(value.tolist()) if value.dtype.kind in "OT" else value.tobytes()
        elif isinstance(value, Path):
            yield os.fsencode(file_digest(value) if self.paths and value.exists() else value)
        else:
            yield from map(self.hash, self.components(value))

    def components(self, value: Any) -> list[Any]:
        """The simpler values that stand for an object or for code."""
        if isinstance(value, CodeType):  # without file and lines, which move when a cell is run again
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, shape]
        if isinstance(value, ModuleType):
            return self.of_module(value, frozenset(vars(value)))
        if isinstance(value, FunctionType):
            return self.of_function(value)
        if isinstance(value, type):
            return self.of_class(value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, partialmethod):
            return [value.func, value.args, value.keywords]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if type(value).__module__.startswith("rtdkit.") and hasattr(value, "digest"):
            return [value.digest]
        if callable(value) and is_library(type(value).__module__) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__, getattr(value, "__self__", None)]  # lru_cache, or Numba's jit
        if isinstance(value, MappingView | memoryview):
            return list(value)  # type: ignore[arg-type]
        return [name] if (name := global_generator(value)) else self.pickled_state(value)

    def pickled_state(self, value: Any) -> list[Any]:
        """What pickle would keep of an object."""
        kind = type(value)
        try:
            reducer = copyreg.dispatch_table.get(kind)
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:  # a lock or an open file, say: it has no content, and pickling will name it
            return [kind]
        if isinstance(reduced, str):
            return [reduced, self.origin(getattr(value, "__module__", None))]
        arguments, state, items, pairs = [*reduced, None, None, None][1:5]
        if isinstance(value, set | frozenset):
            arguments = frozenset(value)
        if type(state) is dict:  # a cached property is there or not, depending on what was asked before
            cached = [key for key in state if isinstance(getattr(kind, str(key), None), cached_property)]
            state = {key: item for key, item in state.items() if key not in cached}
        return [kind, arguments, state, list(items or ()), dict(pairs or ())]

    def of_class(self, kind: type) -> list[Any]:
        if not self.deep:
            return [kind.__name__]
        if is_library(kind.__module__):
            return [kind.__qualname__, self.origin(kind.__module__, kind.__qualname__)]
        members = {name: member for name, member in vars(kind).items() if name not in _BOOKKEEPING}
        return [kind.__name__, kind.__bases__, sorted(members.items()), self.origin(kind.__module__)]

    def of_function(self, fn: FunctionType) -> list[Any]:
        home = fn.__globals__.get("__name__")  # a decorator copies __module__ from the function it wraps
        cells = []
        for cell in fn.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                cells.append(cell.cell_contents)
        if is_library(home):  # a library's decorator holds the user's function in a cell
            wrapped = getattr(fn, "__wrapped__", None), dict(getattr(fn, "registry", {}))
            return [fn.__qualname__, self.origin(home, fn.__qualname__), cells, wrapped]
        instructions = list(_instructions(fn.__code__))
        names = frozenset(each.argval for each in instructions if isinstance(each.argval, str))
        loaded = sorted({each.argval for each in instructions if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        used = [fn.__globals__[name] for name in loaded if name in fn.__globals__ and name != "__name__"]
        used += [*cells, *_imports(instructions, fn.__globals__.get("__package__"))]
        used = [self.of_module(item, names) if isinstance(item, ModuleType) else item for item in used]
        return [fn.__code__, fn.__defaults__, fn.__kwdefaults__, vars(fn), used, self.origin(home)]

    def of_module(self, module: ModuleType, names: frozenset[str]) -> list[Any]:
        """A module, as far as code that mentions these names can tell."""
        components: list[Any] = [module.__name__, self.origin(module.__name__)]
        if not is_library(module.__name__) and (module.__name__, names) not in self.modules:
            self.modules.add((module.__name__, names))
            for name in sorted(names & vars(module).keys()):
                item = vars(module)[name]
                if not name.startswith("__"):
                    components.append(self.of_module(item, names) if isinstance(item, ModuleType) else item)
        return components

    def origin(self, name: str | None, member: str = "") -> str | None:
        """The hash of the file from which workers import a module or its member, and a library's version."""
        if not self.deep or name is None or name in ("__main__", self.home):
            return None
        if name.partition(".")[0] == "rtdkit":
            prefix = next((part for part in ("plot.", "report.") if name.startswith(f"rtdkit.{part}")), "")
            public = prefix + member.partition(".")[0] if member else name
            return f"{_RELEASE_1_HASH.get(public, '')} 0.1.0"
        if name not in self.origins:
            file = getattr(sys.modules.get(name), "__file__", None)
            package = sys.modules.get(name.partition(".")[0]) if is_library(name) else None
            content = file_digest(Path(file)) if file and Path(file).is_file() else ""
            self.origins[name] = f"{content} {getattr(package, '__version__', '')}"
        return self.origins[name]


def _as_bytes(atom: Any) -> bytes:
    return (hex(atom) if type(atom) is int else ascii(atom)).encode()  # str() refuses very long integers


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imports(instructions: list[dis.Instruction], package: str | None) -> Iterator[ModuleType]:
    """The modules that the code imports as it runs."""
    for level, members, each in zip(instructions, instructions[1:], instructions[2:], strict=False):
        if each.opname == "IMPORT_NAME":
            for suffix in ("", *(members.argval or ())):
                with suppress(ImportError):  # a member that is no module, or an import that runs will report
                    name = resolve_name("." * level.argval + each.argval, package)
                    yield import_module(f"{name}.{suffix}" if suffix else name)
