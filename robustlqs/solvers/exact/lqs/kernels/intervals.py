"""Each row's intervals over a box, and setting aside the rows that a box decides."""

import math

from robustlqs._util.arrays import EPSILON, Floats, Ints
from robustlqs._util.jit import inline_subkernel, lean_subkernel
from robustlqs.solvers.exact.lqs.kernels.state import (
    ABOVE,
    BELOW,
    COUNT,
    ENDS,
    HIGH,
    LEFT,
    LOW,
    NOISE,
    RADIUS,
    RIGHT,
    SLOPES,
    START,
    SURE,
    SURE_HIGH,
    SURE_LOW,
    UNIT,
    RowTable,
    Work,
)
from robustlqs.solvers.exact.simd import (
    LANES,
    choose,
    count_bits,
    highest_bit,
    largest,
    load,
    repeat,
    smallest,
    store,
    total,
)

# This is a normal float, and so exceeds the error of a middle or a radius that underflows.
_UNDERFLOW = 1e-307


@inline_subkernel
def live_lanes(position: int, stop: int) -> int:
    """Return a bit for each lane from `position` on that comes before `stop`."""
    return (1 << min(stop - position, LANES)) - 1


@inline_subkernel
def centre_box(box: Floats, middle: Floats, radius: Floats) -> None:
    """Set the box's middle and radius, the radius widened to pay for all rounding in `measure`.

    A sum of k products errs by less than k EPSILON times the sum of their sizes. The factor
    here leaves room for the checker's own widening, so that it closes whatever the search does.
    """
    axes = len(middle)
    for j in range(axes):
        low, high = box[ENDS + 2 * j], box[ENDS + 2 * j + 1]
        middle[j] = (low + high) / 2
        rounding = (4 * axes + 64) * EPSILON * max(abs(low), abs(high)) + _UNDERFLOW
        radius[j] = (high - low) / 2 + rounding


@inline_subkernel
def measure(rows: RowTable, work: Work, layer: int, cell: int) -> None:
    """Find the intervals of a cell's undecided rows and their typical radius.

    The window is trimmed to the span of those intervals.
    """
    table, spans, middle, radius = work.table, work.spans, work.middle, work.radius
    d, start = len(middle) - 1, rows.cells[cell, START]
    stop, t, t_radius = start + work.tallies[layer, cell, COUNT], middle[d], radius[d]
    least, most = repeat(math.inf, LANES), repeat(-math.inf, LANES)
    radii = weights = zero = repeat(0.0, LANES)
    for k in range(start, stop, LANES):
        fitted, spread, live = zero, load(table[NOISE], k, LANES), live_lanes(k, stop)
        for j in range(d):
            slopes = load(table[SLOPES + j], k, LANES)
            fitted += slopes * middle[j]
            spread += abs(slopes) * radius[j]
        below, above = load(table[BELOW], k, LANES), load(table[ABOVE], k, LANES)
        low, low_spread = below * t - fitted, spread + abs(below) * t_radius
        high, high_spread = above * t - fitted, spread + abs(above) * t_radius
        store(spans[LOW], k, low - low_spread)
        store(spans[HIGH], k, high + high_spread)
        store(spans[SURE_LOW], k, low + low_spread)
        store(spans[SURE_HIGH], k, high - high_spread)
        least = min(least, choose(live, low - low_spread, math.inf))
        most = max(most, choose(live, high + high_spread, -math.inf))
        size = low_spread + load(table[UNIT], k, LANES) * (t + t_radius)
        weight = choose(live, (zero + 1.0) / size, 0.0)
        radii += weight * low_spread
        weights += weight
    work.shapes[cell, RADIUS] = total(radii) / total(weights) if stop > start else 0.0
    window = work.windows[layer, cell]
    left, right = max(window[LEFT], smallest(least)), min(window[RIGHT], largest(most))
    if left <= right:
        window[LEFT], window[RIGHT] = left, right


@lean_subkernel
def list_bits(words: Ints, flip: int, first: int, stop: int, offset: int, found: Ints) -> int:
    """List the places of the set bits from `first` up to `stop`, and return their number.

    `flip` is 0, or -1 to list the bits that are not set. `offset` is added to each place.
    """
    count = 0
    for place in range(first & -64, stop, 64):
        bits = (words[place >> 6] ^ flip) & -1 << max(first - place, 0)
        bits &= -1 if stop - place >= 64 else (1 << stop - place) - 1
        while bits:
            found[count] = offset + place + highest_bit(bits & -bits)
            bits, count = bits & bits - 1, count + 1
    return count


@lean_subkernel
def _swap(column: Floats | Ints, swaps: Ints, count: int) -> None:
    """Exchange the entries at the first `count` pairs of places in the two rows of `swaps`."""
    for k in range(count):
        front, back = swaps[0, k], swaps[1, k]
        column[front], column[back] = column[back], column[front]


@inline_subkernel
def set_aside(rows: RowTable, work: Work, layer: int, cell: int) -> None:
    """Swap the rows that the window decides behind the others, and count the sure ones.

    An ancestor's undecided rows are only permuted, so its other descendants still find them.
    """
    spans, swaps, intact = work.spans, work.swaps, work.intact[layer]
    left, right = work.windows[layer, cell, LEFT], work.windows[layer, cell, RIGHT]
    start, count = rows.cells[cell, START], work.tallies[layer, cell, COUNT]
    kept, sure_rows, word = count, 0, 0
    for i in range(0, count, LANES):
        k, live = start + i, live_lanes(i, count)
        possible = (load(spans[LOW], k, LANES) <= right) & (load(spans[HIGH], k, LANES) >= left)
        sure = (load(spans[SURE_LOW], k, LANES) <= left) & live
        sure &= load(spans[SURE_HIGH], k, LANES) >= right
        lost = ~(possible | sure) & live
        word = (word if i & 63 else 0) | (sure | lost) << (i & 63)
        work.row_bits[i >> 6] = word
        kept, sure_rows = kept - count_bits(sure | lost), sure_rows + count_bits(sure)
        while intact and lost:
            intact &= ~work.marks[work.order[k + highest_bit(lost & -lost)]]
            lost &= lost - 1
    work.tallies[layer, cell, COUNT], work.intact[layer] = kept, intact
    work.tallies[layer, cell, SURE] += sure_rows

    pairs = list_bits(work.row_bits, 0, 0, kept, start, swaps[0])
    if pairs:
        list_bits(work.row_bits, -1, kept, count, start, swaps[1])
        _swap(work.order, swaps, pairs)
        for j in range(len(work.table)):
            _swap(work.table[j], swaps, pairs)
        for j in range(len(spans)):
            _swap(spans[j], swaps, pairs)


@inline_subkernel
def is_feasible(rows: RowTable, work: Work, layer: int) -> bool:
    """Tell whether a measured box may meet the constraints.

    A constraint is a row of no width that is met where its residual is not negative. Its low end
    is dropped here, so that `set_aside` finds it sure once the box meets it throughout.
    """
    cell = len(rows.cells) - 1
    start = rows.cells[cell, START]
    for k in range(start, start + work.tallies[layer, cell, COUNT]):
        if work.spans[HIGH, k] < 0:
            return False
        work.spans[LOW, k] = work.spans[SURE_LOW, k] = -math.inf
    return True


@inline_subkernel
def score_axes(rows: RowTable, work: Work, layer: int, box: Floats) -> None:
    """Score each axis by how much it adds to the radii of the undecided rows.

    Each row's radius is divided by its own size, so that no far leverage point decides alone.
    """
    table, spans, sums = work.table, work.spans, work.spare_floats
    d, zero = len(work.axis_scores) - 1, repeat(0.0, LANES)
    t_high = box[ENDS + 2 * d + 1]
    for j in range(d + 1):
        store(sums, j * LANES, zero)
    for cell in range(len(rows.cells)):
        start = rows.cells[cell, START]
        stop = start + work.tallies[layer, cell, COUNT]
        for k in range(start, stop, LANES):
            size = (load(spans[HIGH], k, LANES) - load(spans[SURE_HIGH], k, LANES)) * 0.5
            size += load(table[UNIT], k, LANES) * t_high + load(table[NOISE], k, LANES)
            weight = choose(live_lanes(k, stop), (zero + 1.0) / size, 0.0)
            for j in range(d):
                share = weight * abs(load(table[SLOPES + j], k, LANES))
                store(sums, j * LANES, load(sums, j * LANES, LANES) + share)
            reach = max(abs(load(table[BELOW], k, LANES)), abs(load(table[ABOVE], k, LANES)))
            store(sums, d * LANES, load(sums, d * LANES, LANES) + weight * reach)
    for j in range(d + 1):
        low, high = box[ENDS + 2 * j], box[ENDS + 2 * j + 1]
        divisible = high - low > 64 * EPSILON * max(abs(low), abs(high))
        work.axis_scores[j] = (
            total(load(sums, j * LANES, LANES)) * (high - low) if divisible else 0.0
        )
