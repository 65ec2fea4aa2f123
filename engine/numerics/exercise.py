"""The early exercise premium, by the backward equation on a PDE grid that moves with the forward.

A node x is the forward to expiry over the strike, each less any floor, so it has no drift. Values are discounted to
today, so there is no rate term: dV = v x^2 V''/2 dt. Rates enter only through what exercise pays, which is
sign (asset x - cash). The European value and the premium over it are solved side by side, so the premium is free of the
error that they share. Nodes run from deep in the money outwards.
"""

import math

import numpy as np

from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import inline, kernel
from engine.numerics.stencil import reading_weights

COLUMNS = 8
IMPLICIT, EXPLICIT, MOMENTUM, ASSET, CASH, FLOOR, DROP, LEAST_SIGN = range(COLUMNS)
"""The columns of a table of stages. A stage solves (1 - implicit L) V' = V + explicit L V + momentum (V - V before),
and ends at a time when exercise pays sign (asset x - cash). It is open to options of the least sign and above. The
first row holds only the payment at expiry. A stage that takes no time may instead lower x by a drop."""
PREMIUM, EUROPEAN, SIDE, DEPTH, FIRST_READ = 0, 3, 6, 7, 8
"""Where a reading holds the premium and the European value, each followed by two derivatives in x; the direction in x
in which a nearby exercise boundary is left, or 0; how many cells the spot lies inside the exercise region; and the
first of the nodes that were read."""
INWARD, OUTWARD, PAYOFF, RISE, PULL = 0, 1, 6, 7, 8
"""The working rows of a stage that `set_stage` fills."""
WORKING_ROWS = 10

STENCIL = 5  # nodes through which the value is read
_SMOOTH_CELL = 0.5  # the value must leave the payoff at under this share of the payoff's slope to count as smooth


@kernel("f8[::1](f8, f8, f8, f8, f8, f8)")
def nodes(centre: float, low: float, high: float, width: float, spacing: float, sign: float) -> Floats:
    """x = exp(centre + width sinh u) from centre + low to centre + high, for even u, with a node on the strike.

    Nodes slide smoothly with every argument, and halving the spacing keeps each of them.
    """
    at_strike = math.asinh(-centre / width)
    first = math.floor((math.asinh(low / width) - at_strike) / spacing)
    last = math.ceil((math.asinh(high / width) - at_strike) / spacing)
    x = np.empty(last - first + 1)
    for i in range(x.size):
        rung = last - i if sign > 0 else first + i
        x[i] = math.exp(centre + width * math.sinh(at_strike + rung * spacing))
    return x


@kernel("f8[:, ::1](f8[:, ::1], f8, f8)")
def struck(stages: Floats, strike: float, unit: float) -> Floats:
    """One option's stages, from stages whose cash is a discount factor and whose floor and drop are money."""
    out = stages.copy()
    for n in range(out.shape[0]):
        out[n, CASH] = (stages[n, CASH] * strike - stages[n, FLOOR]) / unit
        out[n, DROP] = stages[n, DROP] / unit
    return out


@inline
def right_hand_side(
    values: Floats,
    before: Floats,
    variance: Floats,
    bend_in: Floats,
    bend_out: Floats,
    explicit: float,
    momentum: float,
    out: Floats,
) -> None:
    """Fill `out` with a stage's right-hand side, and then copy `values` into `before`."""
    for i in range(1, values.size - 1):
        curvature = bend_in[i] * (values[i - 1] - values[i]) + bend_out[i] * (values[i + 1] - values[i])
        out[i] = values[i] + explicit * variance[i] * curvature + momentum * (values[i] - before[i])
    for i in range(values.size):
        before[i] = values[i]


@inline
def free_share(excess: float, rise: float, lift: float) -> float:
    """The share of a cell between the exercise boundary and the first free node."""
    return (lift + excess) / (lift + math.sqrt(lift * lift + (rise - lift) * (lift + excess)))


@inline
def _sweep(rows: Floats, exercised: np.ndarray) -> None:
    """One implicit solve, in which the premium is lifted to the exercise value from the first node on (Brennan and
    Schwartz, 1977). That is exact for every node beyond the first exercised one.

    A boundary lies between nodes. Near it the value exceeds the payoff by a parabola, whose height one cell away is
    `rise`. The first free node is solved against that parabola's continuation, which keeps the answer smooth as the
    boundary passes from cell to cell.
    """
    inward, outward, known_european, known_premium = rows[0], rows[1], rows[2], rows[3]
    european, premium, payoff, rise, pull, pivots = rows[4], rows[5], rows[6], rows[7], rows[8], rows[9]
    last = european.size - 1
    ratio, carried_european, carried_premium = 0.0, european[last], premium[last]
    for i in range(last - 1, 0, -1):
        pivots[i] = pivot = 1 / (1 + inward[i] + outward[i] - outward[i] * ratio)
        ratio = inward[i] * pivot
        european[i] = carried_european = (known_european[i] + outward[i] * carried_european) * pivot
        premium[i] = carried_premium = (known_premium[i] + outward[i] * carried_premium) * pivot
    carried_european, carried_premium = european[0], premium[0]
    for i in range(1, last):
        ratio = inward[i] * pivots[i]
        european[i] = carried_european = european[i] + ratio * carried_european
        carried_premium = premium[i] + ratio * carried_premium
        floor = payoff[i] - carried_european
        excess, is_exercised = carried_premium - floor, False
        if excess < rise[i] and payoff[i] > 0:
            lift = pull[i] * pivots[i]
            is_exercised = excess + lift <= 0
            carried_premium = floor
            if not is_exercised:
                share = free_share(excess, rise[i], lift)
                carried_premium += rise[i] * share * share
        premium[i], exercised[i] = carried_premium, is_exercised


@inline
def _polynomial(x: Floats, values: Floats, first: int, here: float, out: Floats) -> None:
    """The value and two derivatives at `here` of the polynomial through the nodes from `first`."""
    count = min(STENCIL, x.size - first)
    differences = values[first : first + count].copy()
    for order in range(1, count):
        for i in range(count - 1, order - 1, -1):
            differences[i] = (differences[i] - differences[i - 1]) / (x[first + i] - x[first + i - order])
    value = slope = curvature = 0.0
    for i in range(count - 1, -1, -1):
        offset = here - x[first + i]
        curvature = curvature * offset + 2 * slope
        slope = slope * offset + value
        value = value * offset + differences[i]
    out[0], out[1], out[2] = value, slope, curvature


@inline
def _read(x: Floats, european: Floats, premium: Floats, exercised: np.ndarray, here: float, out: Floats) -> None:
    """Fill the reading at `here` from unexercised nodes alone, so that it continues smoothly just past the boundary."""
    outwards = 1.0 if x[1] > x[0] else -1.0
    nearest = int(np.argmin(np.abs(x - here)))
    start, end = 0, x.size
    exercised_nodes = np.flatnonzero(exercised)
    if exercised_nodes.size:
        inner, outer = exercised_nodes[0], exercised_nodes[-1]
        if inner < STENCIL or outer - nearest <= nearest - inner:
            start, side, depth = min(outer + 1, x.size - 1), outwards, outer + 1 - nearest
        else:
            end, side, depth = inner, -outwards, nearest + 1 - inner
        out[SIDE], out[DEPTH] = side * (depth > -STENCIL), depth
    first = max(min(nearest - STENCIL // 2, end - STENCIL), start)
    out[FIRST_READ] = first
    _polynomial(x, premium, first, here, out[PREMIUM:])
    _polynomial(x, european, first, here, out[EUROPEAN:])


@inline
def _waiting_costs(x: Floats, stages: Floats, sign: float) -> bool:
    """Whether exercise, at any node that is in the money, ever pays more than it will a little later."""
    for n in range(1, stages.shape[0]):
        asset, cash = stages[n, ASSET], stages[n, CASH]
        if sign * (asset * x[0] - cash) > 0:
            for place in (x[0], min(max(cash / asset, min(x[0], x[-1])), max(x[0], x[-1]))):
                gain = (asset - stages[n - 1, ASSET]) * place - (cash - stages[n - 1, CASH])
                if sign * gain > 1e-14 * (asset * place + cash):
                    return True
    return False


@inline
def cell_shapes(x: Floats) -> Floats:
    """Rows: the weights of the inner and the outer neighbour in x^2 V''/2, the inner cell over x, and its share of
    both cells."""
    shapes = np.zeros((4, x.size))
    for i in range(1, x.size - 1):
        inner, outer = abs(x[i - 1] / x[i] - 1), abs(x[i + 1] / x[i] - 1)
        shapes[0, i], shapes[1, i] = 1 / (inner * (inner + outer)), 1 / (outer * (inner + outer))
        shapes[2, i], shapes[3, i] = inner, inner / (inner + outer)
    return shapes


@inline
def set_stage(x: Floats, shapes: Floats, variance: Floats, stages: Floats, n: int, sign: float, rows: Floats) -> None:
    """Fill the working rows that `_sweep` needs for stage n, apart from the values."""
    inward, outward, payoff, rise, pull = rows[INWARD], rows[OUTWARD], rows[PAYOFF], rows[RISE], rows[PULL]
    weight_in, weight_out, cell, inner_share = shapes[0], shapes[1], shapes[2], shapes[3]
    implicit, explicit, momentum = stages[n, IMPLICIT], stages[n, EXPLICIT], stages[n, MOMENTUM]
    now, last, before_last = stages[n], stages[n - 1], stages[max(n - 2, 0)]
    asset, cash = now[ASSET], now[CASH]
    asset_gain = asset - last[ASSET] - momentum * (last[ASSET] - before_last[ASSET])
    cash_gain = cash - last[CASH] - momentum * (last[CASH] - before_last[CASH])
    for i in range(x.size):
        inward[i], outward[i] = implicit * variance[i] * weight_in[i], implicit * variance[i] * weight_out[i]
    if sign < now[LEAST_SIGN]:
        asset, cash = 0.0, sign
    for i in range(x.size):
        payoff[i], pull[i] = sign * (asset * x[i] - cash), max(sign * (asset_gain * x[i] - cash_gain), 0.0)
    for i in range(x.size):
        height = pull[i] * cell[i] * cell[i] / ((implicit + explicit) * variance[i])
        smooth = height < _SMOOTH_CELL * asset * x[i] * cell[i]
        rise[i], pull[i] = (height, pull[i] * inner_share[i]) if smooth else (0.0, 0.0)


@kernel("void(f8[::1], f8[::1], f8)")
def _drop(x: Floats, values: Floats, drop: float) -> None:
    """Apply a cash drop: each node takes the value at x - drop, or at zero. Below the PDE grid, values are linear."""
    step = 1 if x[1] > x[0] else -1
    rising, after = x[::step].copy(), values[::step].copy()
    for i in range(x.size):
        first, weights = reading_weights(rising, max(x[i] - drop, 0.0))
        values[i] = 0.0
        for j in range(4):
            values[i] += weights[j] * after[first + j]


@kernel("void(f8[::1], f8[::1], f8[::1], f8[::1], f8)")
def _at_an_instant(x: Floats, european: Floats, premium: Floats, stage: Floats, sign: float) -> None:
    """Apply a stage that takes no time: a cash drop, a right to exercise, or both.

    Exercise on one date leaves a kink between nodes. The node beside it takes the mean over its cell, so that the error
    does not depend on where in the cell the kink falls.
    """
    if stage[DROP]:
        _drop(x, european, stage[DROP])
        _drop(x, premium, stage[DROP])
    if sign >= stage[LEAST_SIGN]:
        gains = sign * (stage[ASSET] * x - stage[CASH]) - european - premium
        for i in range(x.size):
            spread = 0.5 * abs(gains[i + 1] - gains[i - 1]) if 0 < i < x.size - 1 else 0.0
            is_beside = 2 * abs(gains[i]) < spread
            premium[i] += (gains[i] + 0.5 * spread) ** 2 / (2 * spread) if is_beside else max(gains[i], 0.0)


@kernel("f8[::1](f8[::1], f8[:, ::1], i8[::1], f8[:, ::1], f8, f8, f8[:, :, ::1], i8[::1])")
def march(
    x: Floats, variances: Floats, slabs: Ints, stages: Floats, sign: float, here: float, trail: Floats, turns: Ints
) -> Floats:
    """Solve back from expiry, and return the reading at `here` for a strike of 1.

    Stage n + 1 diffuses with variances[slabs[n]].

    If `trail` has rows, each receives the European and the American values after that stage. `turns` then receives
    the node from which the stage was swept again inwards, or 0.
    """
    out, size, shapes = np.zeros(FIRST_READ + 1), x.size, cell_shapes(x)
    rows, before, exercised = np.zeros((WORKING_ROWS, size)), np.zeros((2, size)), np.zeros(size, np.bool_)
    known_european, known_premium, european, premium, payoff = rows[2], rows[3], rows[4], rows[5], rows[PAYOFF]
    for i in range(size):
        european[i] = max(sign * (stages[0, ASSET] * x[i] - stages[0, CASH]), 0.0)
    if trail.shape[0]:
        trail[0, 0], trail[0, 1] = european, european
    for n in range(1, stages.shape[0]):
        explicit, momentum, variance = stages[n, EXPLICIT], stages[n, MOMENTUM], variances[slabs[n - 1]]
        if not (explicit or stages[n, IMPLICIT]):
            _at_an_instant(x, european, premium, stages[n], sign)
            continue
        right_hand_side(european, before[0], variance, shapes[0], shapes[1], explicit, momentum, known_european)
        right_hand_side(premium, before[1], variance, shapes[0], shapes[1], explicit, momentum, known_premium)
        set_stage(x, shapes, variance, stages, n, sign, rows)
        for end in (0, size - 1):
            exercised[end] = payoff[end] > max(european[end] + premium[end], 0.0)
            premium[end] = max(premium[end], payoff[end] - european[end])
        _sweep(rows, exercised)
        outermost = size - 1
        while not exercised[1] and outermost > 1 and not exercised[outermost]:
            outermost -= 1
        turned = outermost > 1 and not exercised[1]
        if turned:  # negative rates leave free nodes on the inner side too
            rows[INWARD], rows[OUTWARD] = rows[OUTWARD].copy(), rows[INWARD].copy()
            _sweep(rows[:, outermost::-1], exercised[outermost::-1])
        if trail.shape[0]:
            trail[n, 0], trail[n, 1], turns[n] = european, european + premium, outermost * turned
    _read(x, european, premium, exercised, here, out)
    return out


@kernel("f8[::1](f8[::1], f8[:, ::1], i8[::1], f8[:, ::1], f8, f8, b1)")
def solve(x: Floats, variances: Floats, slabs: Ints, stages: Floats, sign: float, here: float, always: bool) -> Floats:
    """The reading of `march`, without a trail.

    Unless the European value is `always` wanted, an option that is never exercised reads as zeros at no cost.
    """
    if not (always or _waiting_costs(x, stages, sign)):
        return np.zeros(FIRST_READ + 1)
    return march(x, variances, slabs, stages, sign, here, np.empty((0, 2, 0)), np.empty(0, np.int64))
