"""Instructions that Numba does not offer. Each gives the same result on every CPU.

All are generic LLVM, which lowers to AVX2, NEON or plain integer code; `nth_bit` alone has two forms.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from rtdkit.sat.kernel.compiler import cpu_has

_INT = types.int64
_I64, _I32, _I8 = ir.IntType(64), ir.IntType(32), ir.IntType(8)
_FALSE = ir.IntType(1)(0)
BLOCK = 64  # scores per scan step
WORDS = 4  # 64-bit words per vector of bits


class _Bits(types.Type):
    """256 bits in a register."""


_BITS = _Bits("bits256")


@register_model(_Bits)
class _BitsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(_I64, WORDS))


def _instruction(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *values)` callable from compiled code. A parameter of None takes any type."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def define(*given: Any) -> Any:
            kinds = [wanted or kind for wanted, kind in zip(parameters, given, strict=True)]
            return result(*kinds), lambda _, builder, __, args: emit(builder, *args)

        by_count = [
            lambda _, a: define(a),
            lambda _, a, b: define(a, b),
            lambda _, a, b, c: define(a, b, c),
        ]  # Numba reads the number of arguments from the signature
        return intrinsic(by_count[len(parameters) - 1])

    return decorate


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _vector_at(builder: Any, pointer: Any, index: Any, element: Any, count: int) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), ir.VectorType(element, count).as_pointer())


@_instruction(_INT, types.boolean, _INT, _INT)
def choose(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no`, never as a branch: the CPU cannot predict a random search."""
    result = builder.select(condition, yes, no)
    result.set_metadata("unpredictable", builder.module.add_metadata([]))
    return result


@_instruction(_INT, _INT)
def opaque(builder: Any, value: Any) -> Any:
    """`value`, hidden from the optimiser. As a loop's counter, it keeps a short loop from unrolling."""
    return builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [value], False)


@_instruction(_INT, _INT, _INT)
def fold_product(builder: Any, a: Any, b: Any) -> Any:
    """The two halves of the unsigned 128-bit product, combined by XOR."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.xor(builder.trunc(product, _I64), builder.trunc(builder.lshr(product, wide(64)), _I64))


@_instruction(_INT, _INT, _INT)
def wrapping_add(builder: Any, a: Any, b: Any) -> Any:
    """`a + b` modulo 2**64. Numba's own sum may assume that it does not overflow."""
    return builder.add(a, b)


@_instruction(_INT, _INT)
def count_bits(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_instruction(_INT, _INT)
def lowest_bit(builder: Any, word: Any) -> Any:
    """The position of the lowest set bit."""
    return builder.cttz(word, _FALSE)


@_instruction(_INT, _INT, types.boolean)
def shift_in(builder: Any, word: Any, bit: Any) -> Any:
    """`word << 1 | bit`, in the form that becomes a single add-with-carry."""
    return builder.add(builder.add(word, word), builder.zext(bit, _I64))


@_instruction(_INT, _INT, _INT)
def nth_bit(builder: Any, word: Any, n: Any) -> Any:
    """The position of set bit number n, counted from 0. The word must have that many."""
    if cpu_has("bmi2"):
        return builder.cttz(
            _call(builder, "llvm.x86.bmi.pdep.64", _I64, builder.shl(_I64(1), n), word), _FALSE
        )
    rest = cgutils.alloca_once_value(builder, word)
    with cgutils.for_range(builder, n):
        bits = builder.load(rest)
        builder.store(builder.and_(bits, builder.sub(bits, _I64(1))), rest)
    return builder.cttz(builder.load(rest), _FALSE)


@_instruction(types.void, None, _INT)
def prefetch(builder: Any, pointer: Any, index: Any) -> None:
    """Have `pointer[index]` brought into the cache, without waiting for it. Any index is safe."""
    address = builder.bitcast(builder.gep(pointer, [index]), cgutils.voidptr_t)
    for_reading, every_level, data = _I32(0), _I32(3), _I32(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, every_level, data)


@_instruction(_INT, None, _INT)
def fetch_add(builder: Any, pointer: Any, amount: Any) -> Any:
    """Add to `pointer[0]` atomically, and return its old value."""
    return builder.atomic_rmw("add", pointer, amount, "monotonic")


@_instruction(_INT, None)
def poll(builder: Any, pointer: Any) -> Any:
    """`pointer[0]`, as another thread may have set it."""
    return builder.load_atomic(pointer, "monotonic", 8)


@_instruction(types.void, None, _INT, types.uint8)
def publish(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    """Set a byte, such that a thread that sees it also sees all earlier writes."""
    builder.store_atomic(value, builder.gep(pointer, [index]), "release", 1)


@_instruction(_INT, None, _INT)
def highest(builder: Any, scores: Any, blocks: Any) -> Any:
    """The maximum of the first `blocks` blocks."""
    element = scores.type.pointee

    def block(index: Any) -> Any:
        return builder.load(
            _vector_at(builder, scores, builder.mul(index, _I64(BLOCK)), element, BLOCK), align=1
        )

    best = cgutils.alloca_once_value(builder, block(_I64(0)))
    with cgutils.for_range(builder, blocks, start=_I64(1)) as loop:
        old, new = builder.load(best), block(loop.index)
        builder.store(builder.select(builder.icmp_signed(">", new, old), new, old), best)
    top = _call(builder, f"llvm.vector.reduce.smax.v{BLOCK}{element}", element, builder.load(best))
    return builder.sext(top, _I64)


@_instruction(_INT, None, _INT, _INT)
def at_least(builder: Any, scores: Any, block: Any, level: Any) -> Any:
    """A bit for each score of the block that reaches `level`."""
    element = scores.type.pointee
    values = builder.load(
        _vector_at(builder, scores, builder.mul(block, _I64(BLOCK)), element, BLOCK), align=1
    )
    below = builder.trunc(builder.sub(level, _I64(1)), element)
    first = builder.insert_element(values.type(None), below, _I32(0))
    spread = builder.shuffle_vector(first, first, ir.VectorType(_I32, BLOCK)(None))
    return builder.bitcast(builder.icmp_signed(">", values, spread), _I64)


@_instruction(_BITS, None, _INT)
def load_bits(builder: Any, words: Any, index: Any) -> Any:
    return builder.load(_vector_at(builder, words, index, _I64, WORDS), align=8)


@_instruction(types.void, None, _INT, _BITS)
def store_bits(builder: Any, words: Any, index: Any, bits: Any) -> None:
    builder.store(bits, _vector_at(builder, words, index, _I64, WORDS), align=8)


@_instruction(_INT, _BITS)
def count_bytes(builder: Any, bits: Any) -> Any:
    """How many of the 32 bytes are not 0."""
    octets = builder.bitcast(bits, ir.VectorType(_I8, 32))
    zeros = builder.bitcast(builder.icmp_unsigned("==", octets, octets.type(None)), _I32)
    return builder.sub(_I64(32), builder.zext(builder.ctpop(zeros), _I64))


both = _instruction(_BITS, _BITS, _BITS)(lambda builder, a, b: builder.and_(a, b))
either = _instruction(_BITS, _BITS, _BITS)(lambda builder, a, b: builder.or_(a, b))
differ = _instruction(_BITS, _BITS, _BITS)(lambda builder, a, b: builder.xor(a, b))
without = _instruction(_BITS, _BITS, _BITS)(
    lambda builder, a, b: builder.and_(a, builder.xor(b, b.type([-1] * WORDS)))
)
