"""Which vegas to take, and what to hedge."""

from typing import Annotated, Literal

from app import limits
from app.schemas import sampling
from app.schemas.common import (
    Input,
    Reference,
    Time,
    between,
    example,
)
from app.schemas.instruments.catalogue import InstrumentIn
from app.schemas.models import ModelIn
from engine.risk.hedging.dynamic import Strategy
from engine.risk.monte_carlo_revaluation import Paths
from engine.risk.vega.buckets import Bucketing

KNOCK_OUT = {
    "type": "barrier",
    "right": "call",
    "strike": 1.5,
    "expiry": "6M",
    "barrier": 1.35,
    "kind": "down_and_out",
    "monitoring": "continuous",
}


class _Simulating(Input):
    paths: sampling.Paths | None = None
    """Monte Carlo paths for Asians, lookbacks, cliquets and scripts. Default: 20,000."""
    seed: sampling.Seed | None = None
    """The seed of the Monte Carlo paths. Default: 0, so the same request has the same answer."""

    def simulated_paths(self) -> Paths:
        """The number of paths and the seed, as the engine takes them."""
        return Paths(self.paths, self.seed)


class VegasIn(_Simulating):
    """Instruments whose vegas are wanted, and how to bucket them."""

    model_config = example({"instruments": [KNOCK_OUT], "by": "expiry"})
    instruments: Annotated[list[InstrumentIn], between(1, limits.JOB_INSTRUMENTS)]
    model: ModelIn | None = None
    by: Bucketing = "parallel"
    factor_model: Reference | None = None
    """The id of a factor model's job, or `latest`. It is used with `by: factor`."""


class VegasJobIn(VegasIn):
    """A request for bucketed vegas that runs as a job, and so names its snapshot."""

    model_config = example({"snapshot": "latest:FXDEMO", "instruments": [KNOCK_OUT], "by": "quote"})
    snapshot: Reference


class HedgesIn(_Simulating):
    """A position to hedge, and the strategy to hedge it with."""

    model_config = example({"instruments": [KNOCK_OUT], "strategy": "level_skew"})
    instruments: Annotated[list[InstrumentIn], between(1, limits.JOB_INSTRUMENTS)]
    """The position. A negative notional is short."""
    strategy: Literal[Strategy, "static"] = "delta_vega"
    factor_model: Reference | None = None
    """The id of a factor model's job, or `latest`. Without one, level scales all vols and skew tilts them."""
    expiry: Time | None = None
    """The expiry of the hedging options. Default: the position's last."""
    smile_dynamic: Literal["sticky_strike", "sticky_moneyness"] | None = None
    """What delta keeps fixed. Default: moneyness with a factor model or quotes in delta, and otherwise strike."""
