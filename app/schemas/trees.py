"""POST /v1/snapshots/{id}/trees."""

from typing import Literal

import numpy as np
from pydantic import Field

from app import limits
from app.schemas.common import AboutSnapshot, Answer, Json, Vol, example, warnings_json
from app.schemas.queries import AtExpiry
from engine.errors import Invalid, at
from engine.market import Market
from engine.pricing.methods import OnTree, TreeKind
from engine.pricing.trees.pricer import build_tree, override_notices
from engine.surfaces.surface import FlatSurface


class TreeIn(AtExpiry):
    model_config = example({"type": "barle_cakici", "expiry": "1Y", "steps": 4})
    type: TreeKind
    steps: int = Field(ge=1, le=limits.SHOWN_TREE_STEPS)
    vol: Vol | None = None
    """For `crr`. Default: the surface's at the forward."""
    probability: Literal["martingale", "log_drift"] | None = None
    """For `crr`. Default: `martingale`."""
    inputs: Literal["crr", "black_scholes"] | None = None
    """For `derman_kani`: how its options are priced from the smile. Default: `crr`."""

    @property
    def light(self) -> bool:
        return False

    def answer(self, market: Market) -> Json:
        expiry, _ = self.resolve(market)
        if self.vol and self.type != "crr":
            raise Invalid("is a setting of the crr tree only", "vol")
        with at("expiry"):
            surface = FlatSurface(self.vol) if self.vol else market.surface_to(expiry.time)
        tree = build_tree(market, surface, expiry, OnTree(self.type, self.steps, self.probability, self.inputs))
        return {
            "type": self.type,
            "times": np.linspace(0, expiry.time, self.steps + 1),
            "prices": [np.ascontiguousarray(tree.prices(level)) for level in range(self.steps + 1)],
            "up_probabilities": [tree.ups(level) for level in range(self.steps)],
            "arrow_debreu": tree.arrow_debreu(),
            "local_vols": [tree.local_vols(level) for level in range(self.steps)],
            "overrides": [each._asdict() for each in tree.overrides],
            "warnings": warnings_json(override_notices(tree)),
        }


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
