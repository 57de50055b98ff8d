"""Vector operations that count intervals in sixteen bins at once.

Each of 32 rows gets a 16-bit mask of the bins that it touches. The count of a bin is then the
number of masks that have its bit. Eight bytes of masks form an 8 by 8 matrix of bits, and once that
is transposed, the population count of each byte is a bin's count among eight rows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

BLOCK, MASK_BINS = 32, 16  # The masks of a block of rows fill the widest common register.
TALLY_BYTES = 2 * BLOCK
MOST_BLOCKS = 31  # A block adds at most 8 to a byte of a tally, which holds up to 255.

# Transposing 8 by 8 bits by three exchanges (Warren, Hacker's Delight, section 7-3). Each swaps the
# bits under a mask with those a distance above them.
_EXCHANGES = (7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0x00000000F0F0F0F0)


@intrinsic
def masks_between(_: Any, first: Any, beyond: Any) -> Any:
    """Return 16-bit masks with the bits from `first` up to, but not including, `beyond`.

    Both are vectors of 16-bit integers, which may lie outside the mask on either side.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from_first, from_beyond = (_bits_from(builder, places) for places in arguments)
        return builder.and_(from_first, builder.not_(from_beyond))

    return first(first, beyond), build


@intrinsic
def tally_bits(_: Any, masks: Any) -> Any:
    """Return a tally of a block's masks: byte 16 k + b counts bit b in rows 8 k to 8 k + 7."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        octets = builder.bitcast(arguments[0], _vector(8, TALLY_BYTES))
        # Among each eight rows, the low bytes of the masks go before the high bytes.
        order = [k - k % 16 + 2 * (k % 8) + k % 16 // 8 for k in range(TALLY_BYTES)]
        features = context.codegen().magic_tuple()[2].split(",")
        transposed = _transposed(builder, _pick(builder, octets, order), features)
        return _call(builder, f"llvm.ctpop.v{TALLY_BYTES}i8", transposed)

    return type(masks)(types.uint8, TALLY_BYTES)(masks), build


@intrinsic
def counts_of(_: Any, tally: Any) -> Any:
    """Return the 32-bit count of each of the 16 bins, from a sum of tallies."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = builder.zext(arguments[0], _vector(16, TALLY_BYTES))
        while counts.type.count > MASK_BINS:
            counts = builder.add(*_halves(builder, counts))
        return builder.zext(counts, _vector(32, MASK_BINS))

    return type(tally)(types.int32, MASK_BINS)(tally), build


def _bits_from(builder: Any, places: Any) -> Any:
    """Return masks with every bit from these places up."""
    zero, ones, width = (_constant(places.type, value) for value in (0, -1, MASK_BINS))
    places = builder.select(builder.icmp_signed(">", places, zero), places, zero)
    # LLVM leaves a shift by the whole width undefined, so its result is not used.
    within = builder.icmp_unsigned("<", places, width)
    return builder.select(within, builder.shl(ones, places), zero)


def _transposed(builder: Any, octets: Any, features: list[str]) -> Any:
    """Transpose the bits of each eight bytes, perhaps reversing each byte of the result."""
    count = octets.type.count
    if "+gfni" in features and "+avx2" in features:
        if count == TALLY_BYTES and "+avx512bw" not in features:
            halves = [_transposed(builder, half, features) for half in _halves(builder, octets)]
            return builder.shuffle_vector(*halves, _vector(32, count)(list(range(count))))
        # This x86 instruction multiplies each byte by a matrix of bits, here the unit vectors.
        units = octets.type([1 << k % 8 for k in range(count)])
        name = f"llvm.x86.vgf2p8affineqb.{8 * count}"
        return _call(builder, name, units, octets, ir.IntType(8)(0))
    words = builder.bitcast(octets, _vector(64, count // 8))
    for exchange in _EXCHANGES:
        distance, mask = (_constant(words.type, value) for value in exchange)
        changes = builder.and_(builder.xor(words, builder.lshr(words, distance)), mask)
        words = builder.xor(builder.xor(words, changes), builder.shl(changes, distance))
    return builder.bitcast(words, octets.type)


def _vector(bits: int, count: int) -> Any:
    return ir.VectorType(ir.IntType(bits), count)


def _constant(kind: Any, value: int) -> Any:
    return kind([value] * kind.count)


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _vector(32, len(lanes))(lanes))


def _halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    return [_pick(builder, vector, list(range(first, first + half))) for first in (0, half)]


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an LLVM function whose result has the type of its first argument."""
    shape = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)
