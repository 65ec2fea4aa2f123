"""What a snapshot's curves and surface answer."""

import numpy as np

from app.schemas.common import (
    AboutSnapshot,
    Answer,
    ConventionOut,
    Json,
    warnings_json,
)
from engine.pricing.methods import TreeKind
from engine.pricing.trees.pricer import override_notices
from engine.pricing.trees.tree import Tree
from engine.pricing.views import Quantity
from engine.quotes.strike_grid import StrikeType


class ForwardsOut(AboutSnapshot):
    times: list[float]
    forwards: list[float]
    discount_factors: list[float]
    """From delivery to `as_of`."""
    spot_date: str | None = None
    expiry_dates: list[str] | None = None
    delivery_dates: list[str] | None = None


class AtExpiryOut(AboutSnapshot):
    time: float
    forward: float
    strikes: list[float]


class StrikesOut(AtExpiryOut):
    vols: list[float]
    convention: ConventionOut
    """As in force at this expiry."""


class VolsOut(AtExpiryOut):
    vols: list[float]
    extrapolated: list[bool]
    """Whether each point lies outside the quotes, in strike or in time."""


class LocalVolsOut(VolsOut):
    method: str
    floored: int
    """How many of the vols had to be raised to 1% of the at-the-money vol."""
    capped: int
    """How many had to be lowered to 30 times it."""


class DensityOut(AtExpiryOut):
    pdf: list[float]
    cdf: list[float]
    mass: float
    """Over all prices, not only the strikes shown."""
    mean: float


class GridOut(AboutSnapshot):
    quantity: Quantity
    times: list[float]
    forwards: list[float]
    strikes: list[float]
    """In the units of `strike_type`."""
    strike_type: StrikeType
    values: list[list[float]]
    """values[time][strike]."""


class OverrideOut(Answer):
    level: int
    node: int


class TreeOut(AboutSnapshot):
    """By level, lowest node first."""

    type: TreeKind
    times: list[float]
    prices: list[list[float]]
    up_probabilities: list[list[float]]
    arrow_debreu: list[list[float]]
    local_vols: list[list[float]]
    overrides: list[OverrideOut]
    """The nodes that were moved to keep the tree free of arbitrage."""


def tree_json(tree: Tree) -> Json:
    levels = range(tree.steps)
    return {
        "prices": [np.ascontiguousarray(tree.prices(level)) for level in range(tree.steps + 1)],
        "up_probabilities": [tree.ups(level) for level in levels],
        "arrow_debreu": tree.arrow_debreu(),
        "local_vols": [tree.local_vols(level) for level in levels],
        "overrides": [each._asdict() for each in tree.overrides],
        "warnings": warnings_json(override_notices(tree)),
    }
