"""What lets the kernels be plain classes: compiled methods, unchecked arrays, and a safe cache."""

import hashlib
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, overload, overload_method, register_model, type_callable

T = TypeVar("T", bound=Callable[..., Any])
intrinsic: Any = extending.intrinsic  # its type hints do not drop the first argument, as it does

_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# Numba optimises a function before it inlines it, so a constant argument must be part of its type.
_OVERLOAD: Any = {"strict": False, "prefer_literal": True, "jit_options": {"forceinline": True, **_OPTIONS}}
_methods: set[str] = set()
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


class _KernelTuple(types.NamedTuple):
    """Numba's type for the kernels' named tuples. Methods are registered on it, and so on no user's tuple."""


register_model(_KernelTuple)(models.TupleModel)


def inlined(function: T) -> T:
    """Let compiled code call this function, at no cost."""
    overload(function, **_OVERLOAD)(wraps(function)(lambda *_: function))
    return function


def compiled(cls: T) -> T:
    """Let compiled code call the public methods of this named tuple, with inheritance and at no cost."""
    for name, member in vars(cls).items():
        if isinstance(member, FunctionType) and not name.startswith("_") and name not in _methods:
            _methods.add(name)
            _register(member)
    return cls


def _register(method: FunctionType) -> None:
    # Numba keeps one method per name for a type, so that one looks the class up.
    # Methods of one name must therefore take the same arguments.
    @overload_method(_KernelTuple, method.__name__, **_OVERLOAD)
    @wraps(method)
    def resolve(self: Any, *args: Any) -> Any:
        return getattr(self.instance_class, method.__name__, None)


def entry_point(function: Callable[..., None], *arguments: Any) -> Callable[..., None]:
    """`function`, compiled for named tuples like these, to run without the GIL."""
    signature = (_KernelTuple([*map(numba.typeof, fields)], type(fields)) for fields in arguments)
    return _compile(function, tuple(signature))


@cache
def _compile(function: FunctionType, signature: tuple[Any, ...]) -> Callable[..., None]:
    # Numba names its cache files after the function, notices edits to that function's file only, and lets
    # two processes mix up the entries of one function. So each build gets a name of its own.
    key = repr((_SOURCE_DIGEST, [str(kind) for kind in signature], _target()))
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ = f"{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    kernel = numba.njit(nogil=True, **_OPTIONS)(copy)
    modules = [kind.instance_class.__module__ for kind in signature]
    if all(module.startswith(__package__) for module in modules):  # else the digest misses some source
        with suppress(RuntimeError):  # no folder is writable
            kernel.enable_caching()
    try:
        return kernel.compile(signature)
    except Exception:  # a damaged cache file or a full disk; a fault in the code is raised again
        return numba.njit(nogil=True, **_OPTIONS)(copy).compile(signature)


def _target() -> tuple[str, str, str]:
    return cpu_target.target_context.codegen().magic_tuple()


def cpu_has(feature: str) -> bool:
    """Whether the code is compiled for a CPU with this LLVM feature."""
    return f"+{feature}" in _target()[2].split(",")


class _Pointer(types.Type):
    """An array without bounds, negative indices or reference count. Its integers all read as int64.

    That keeps narrow tables small in the CPU's cache, and Numba's mixing of signed and unsigned away.
    """

    def __init__(self, dtype: Any, mutable: bool) -> None:
        self.dtype, self.mutable = dtype, mutable
        super().__init__(f"pointer({dtype}, {mutable})")


register_model(_Pointer)(models.PointerModel)


@intrinsic
def unchecked(_: Any, fields: Any) -> Any:
    """This named tuple with a pointer for each array. The caller keeps the arrays alive."""
    kinds = [_Pointer(kind.dtype, kind.mutable) if isinstance(kind, types.Array) else kind for kind in fields]
    result = _KernelTuple(kinds, fields.instance_class)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(fields, cgutils.unpack_tuple(builder, args[0]), strict=True)
        ]
        return context.make_tuple(builder, result, values)

    return result(fields), emit


@intrinsic
def shifted(_: Any, fields: Any, distance: Any) -> Any:
    """This named tuple with every pointer to a writable array moved on by `distance` bytes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[0])
        for i, kind in enumerate(fields):
            if isinstance(kind, _Pointer) and kind.mutable:
                moved = builder.gep(builder.bitcast(values[i], cgutils.voidptr_t), [args[1]])
                values[i] = builder.bitcast(moved, values[i].type)
        return context.make_tuple(builder, fields, values)

    return fields(fields, types.int64), emit


@intrinsic
def offset(_: Any, pointer: Any, index: Any) -> Any:
    """`pointer[index:]`."""
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


# Indexing is emitted in place. An overload would be compiled apart for every pointer and constant index.
@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    def result(pointer: Any, index: Any) -> Any:
        if not isinstance(pointer, _Pointer):
            return None
        return types.int64 if isinstance(pointer.dtype, types.Integer) else pointer.dtype

    return result


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    return lambda pointer, index, value: types.void if isinstance(pointer, _Pointer) else None


def _address(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.int64)])


@lower_builtin(operator.getitem, _Pointer, types.Integer)
def _read(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
    value = builder.load(_address(context, builder, signature, args))
    return context.cast(builder, value, signature.args[0].dtype, signature.return_type)


@lower_builtin(operator.setitem, _Pointer, types.Integer, types.Any)
def _write(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, _address(context, builder, signature, args))
    return context.get_dummy_value()
