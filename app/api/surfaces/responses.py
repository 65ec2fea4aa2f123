"""Responses about a snapshot's curves and surface."""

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
    """Forwards and discount factors by expiry, with times in years. Dates are given if there is a calendar."""

    times: list[float]
    forwards: list[float]
    discount_factors: list[float]
    """Discount factors from delivery to `as_of`."""
    spot_date: str | None = None
    expiry_dates: list[str] | None = None
    delivery_dates: list[str] | None = None


class AtExpiryOut(AboutSnapshot):
    """The time in years, the forward and the strikes of a response about one expiry."""

    time: float
    forward: float
    strikes: list[float]


class StrikesOut(AtExpiryOut):
    """The strike and the vol at each delta."""

    vols: list[float]
    convention: ConventionOut
    """The delta convention in force at this expiry."""


class VolsOut(AtExpiryOut):
    """The implied vol at each strike, as a decimal."""

    vols: list[float]
    extrapolated: list[bool]
    """Whether each point lies outside the quotes, in strike or in time."""


class LocalVolsOut(VolsOut):
    """The local vol at each strike, as a decimal."""

    method: str
    floored: int
    """How many of the vols had to be raised to 1% of the at-the-money vol."""
    capped: int
    """How many of the vols had to be lowered to 30 times the at-the-money vol."""


class DensityOut(AtExpiryOut):
    """The risk-neutral density and distribution function at each strike."""

    pdf: list[float]
    cdf: list[float]
    mass: float
    """The total probability over all prices, not only the strikes shown."""
    mean: float


class GridOut(AboutSnapshot):
    """One quantity, tabulated over times in years and strikes."""

    quantity: Quantity
    times: list[float]
    forwards: list[float]
    strikes: list[float]
    """The strikes, in the units of `strike_type`."""
    strike_type: StrikeType
    values: list[list[float]]
    """The quantity, as [time][strike]."""


class OverrideOut(Answer):
    """A tree node that was moved to keep the tree free of arbitrage."""

    level: int
    node: int


class TreeOut(AboutSnapshot):
    """A whole binomial tree. Its lists run by level, lowest node first."""

    type: TreeKind
    times: list[float]
    prices: list[list[float]]
    up_probabilities: list[list[float]]
    arrow_debreu: list[list[float]]
    local_vols: list[list[float]]
    overrides: list[OverrideOut]
    """The nodes that were moved to keep the tree free of arbitrage."""


def tree_json(tree: Tree) -> Json:
    """A tree's nodes by level, with its overrides and warnings."""
    levels = range(tree.steps)
    return {
        "prices": [np.ascontiguousarray(tree.prices(level)) for level in range(tree.steps + 1)],
        "up_probabilities": [tree.ups(level) for level in levels],
        "arrow_debreu": tree.arrow_debreu(),
        "local_vols": [tree.local_vols(level) for level in levels],
        "overrides": [each._asdict() for each in tree.overrides],
        "warnings": warnings_json(override_notices(tree)),
    }
