"""Trees whose nodes are placed, from the centre outward, to reprice options struck at the level before.

Derman and Kani strike them at the nodes and centre the tree on the spot. Barle and Cakici strike
them at the nodes' forwards and centre it on the forward.

The override rule: a new node must lie between the forwards of the two nodes that lead to it, or a
probability is negative. A node that the smile puts elsewhere, or within 1% of that gap from its
ends, is moved to the nearest point that is a tenth of the gap inside. An outermost node's gap is
twice the width of a step at the implied vol there.
"""

import math
from typing import Literal

import numpy as np
from scipy.special import bdtr, bdtrc

from engine.black.formula import forward_prices, log_moneynesses
from engine.dates.timeline import Expiry
from engine.errors import OutOfRange
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.numerics.jit import inline, kernel
from engine.pricing.trees.tree import Override, Tree, schedule, spread
from engine.surfaces.surface import Surface

Inputs = Literal["crr", "black_scholes"]


def implied_tree(
    market: Market, surface: Surface, expiry: Expiry, steps: int, on_forwards: bool, inputs: Inputs = "black_scholes"
) -> Tree:
    """Build a tree that fits the surface: Barle and Cakici's if `on_forwards`, and otherwise Derman and Kani's."""
    times = surface.even_times(expiry.time, steps)
    growth, discounts = schedule(market, expiry, times)
    levels = [np.array([market.spot])]
    ups: list[Floats] = []
    probabilities = np.ones(1)
    overrides: list[Override] = []
    for level in range(1, steps + 1):
        time, forward = times.item(level), market.spot * math.exp(growth[level])
        step = time / level  # the mean so far, which an implied vol is for
        forwards = levels[-1] * math.exp(growth[level] - growth[level - 1])
        strikes = forwards if on_forwards else levels[-1]
        signs = np.where(np.arange(level) < level // 2, -1.0, 1.0)
        vols = surface.vols(log_moneynesses(strikes, forward), time)
        options = forward_prices(forward, strikes, vols * math.sqrt(time), signs)
        if inputs == "crr":
            options = _on_crr(market.spot, forward, strikes, vols * math.sqrt(step), signs, level, options)
        moved, moves = np.zeros(level + 1, bool), np.minimum(vols * math.sqrt(step), 1.0)
        nodes = _place(forwards, strikes, probabilities, options, forward if on_forwards else market.spot, moves, moved)
        if not 1e-250 < nodes[0] <= nodes[-1] < 1e250:
            raise OutOfRange("the tree's outer nodes overflow; take fewer steps", "steps")
        levels.append(nodes)
        ups.append((forwards - nodes[:-1]) / np.diff(nodes))
        probabilities = spread(probabilities, ups[-1])
        overrides += [Override(level, node) for node in np.flatnonzero(moved).tolist()]
    return Tree(times, discounts, levels.__getitem__, ups.__getitem__, tuple(overrides))


def _on_crr(
    spot: float, forward: float, strikes: Floats, moves: Floats, signs: Floats, steps: int, limit: Floats
) -> Floats:
    """Price each option on a martingale CRR tree at its own vol, or take `limit`, Black's price, if there is none.

    Each tree has `steps` steps.
    """
    growth = (forward / spot) ** (1 / steps)
    p = (growth - np.exp(-moves)) / (2 * np.sinh(moves))
    below = np.clip(np.floor(0.5 * (np.log(strikes / spot) / moves + steps)), -1, steps)

    def probability(up: Floats) -> Floats:
        inner = np.where(signs > 0, bdtrc(np.maximum(below, 0), steps, up), bdtr(np.maximum(below, 0), steps, up))
        return np.where(below < 0, signs > 0, inner)

    return np.where(
        (p > 0) & (p < 1), signs * (forward * probability(p * np.exp(moves) / growth) - strikes * probability(p)), limit
    )


@inline
def _admitted(node: float, i: int, forwards: Floats, moves: Floats, moved: np.ndarray) -> float:
    low = forwards[i - 1] if i else forwards[0] * math.exp(-4 * moves[0])
    high = forwards[i] if i < forwards.size else forwards[-1] * math.exp(4 * moves[-1])
    gap = high - low
    if low + 0.01 * gap < node < high - 0.01 * gap:
        return node
    moved[i] = True
    return low + 0.5 * gap if math.isnan(node) else min(max(node, low + 0.1 * gap), high - 0.1 * gap)


@kernel("f8[::1](f8[::1], f8[::1], f8[::1], f8[::1], f8, f8[::1], b1[::1])")
def _place(
    forwards: Floats,
    strikes: Floats,
    probabilities: Floats,
    options: Floats,
    centre: float,
    moves: Floats,
    moved: np.ndarray,
) -> Floats:
    """Place the next level's nodes, from the centre outward.

    `own` is what each option is left to earn from its own node, once the nodes beyond it have paid.
    """
    n, middle = forwards.size, forwards.size // 2
    nodes, own = np.empty(n + 1), np.empty(n)
    for first, stop, outward in ((n - 1, middle - 1, 1), (0, middle, -1)):
        mass = mean = 0.0
        for i in range(first, stop, -outward):
            own[i] = (options[i] - outward * (mean - strikes[i] * mass)) / probabilities[i]
            mass, mean = mass + probabilities[i], mean + probabilities[i] * forwards[i]
    if n % 2:
        strike, forward = strikes[middle], forwards[middle]
        upper = strike * (own[middle] + strike) / (forward - own[middle])
        nodes[middle + 1] = _admitted(upper, middle + 1, forwards, moves, moved)
        nodes[middle] = _admitted(strike * strike / nodes[middle + 1], middle, forwards, moves, moved)
    else:
        nodes[middle] = _admitted(centre, middle, forwards, moves, moved)
    for i in range(middle + n % 2, n):
        room = forwards[i] - nodes[i]
        node = (strikes[i] * room - own[i] * nodes[i]) / (room - own[i]) if own[i] < room else math.inf
        nodes[i + 1] = _admitted(node, i + 1, forwards, moves, moved)
    for i in range(middle - 1, -1, -1):
        room = nodes[i + 1] - forwards[i]
        node = (strikes[i] * room - own[i] * nodes[i + 1]) / (room - own[i]) if own[i] < room else 0.0
        nodes[i] = _admitted(node, i, forwards, moves, moved)
    return nodes
