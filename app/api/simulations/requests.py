"""What to simulate, and how."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, Tag
from pydantic.json_schema import SkipJsonSchema

from app import limits
from app.schemas.common import Input, Name, Reference, between, example, require_greeks
from app.schemas.instruments.options import by_form
from app.schemas.models import ModelIn
from app.schemas.sampling import (
    Book,
    Paths,
    Seed,
    StepsPerYear,
)
from engine import limits as engine_limits
from engine.errors import Invalid, Unsupported, at
from engine.instruments.scripts.contract import THE_PRICE
from engine.instruments.scripts.graph import require_name
from engine.models.local_vol import LocalVol
from engine.pricing.montecarlo.budget import first_round
from engine.pricing.montecarlo.simulation import Sampling
from engine.risk.smile_dynamics import Dynamic

_ASSETS = between(1, engine_limits.JOINT_ASSETS)
_Pair = Annotated[float, Field(ge=-1, le=1)]
CorrelationIn = Annotated[
    Annotated[_Pair, Tag("<number>")] | Annotated[list[Annotated[list[_Pair], _ASSETS]], _ASSETS, Tag("<list>")],
    by_form("one number for every pair, or a matrix"),
]


def require_asset_names(names: Sequence[str]) -> None:
    """Refuse an asset name that a script cannot use, or that is given twice."""
    with at("assets"):
        for index, name in enumerate(names):
            require_name(name, names[:index])


class ExpansionIn(Input):
    """Autocallables, TARFs or accumulators to write out as scripts."""

    model_config = example(
        {
            "instruments": [
                {"type": "tarf", "fixings": ["1M", "2M", "3M"], "side": "buy", "strike": 1.38, "target": 0.1},
            ]
        }
    )
    instruments: Book
    assets: Annotated[list[Name], _ASSETS] = [THE_PRICE]
    """The names of the assets, as in the simulation."""


class SimulationIn(Input):
    """Instruments to price by Monte Carlo, on one snapshot or on several correlated assets."""

    model_config = example(
        {
            "snapshot": "latest:FXDEMO",
            "model": {"type": "heston", "v0": 0.05, "kappa": 1.5, "theta": 0.09, "vol_of_vol": 0.4, "rho": 0.1},
            "instruments": [
                {
                    "type": "barrier",
                    "right": "call",
                    "strike": "atm",
                    "expiry": "1Y",
                    "barrier": 2,
                    "kind": "up_and_out",
                    "monitoring": 250,
                }
            ],
            "paths": 100_000,
        }
    )
    snapshot: Reference | SkipJsonSchema[None] = None
    assets: Annotated[dict[Name, Reference], Field(min_length=1, max_length=engine_limits.JOINT_ASSETS)] | None = None
    """A snapshot for each name that the scripts use, in place of `snapshot`. The first one's curve discounts."""
    correlation: CorrelationIn | None = None
    """The correlation of the assets' shocks: one number for every pair, or a matrix in the order of `assets`."""
    model: ModelIn | None = None
    """Default: the snapshot's local vol."""
    instruments: Book
    """The instruments to price. They share the same paths."""
    paths: Paths | None = None
    """The number of paths. Default: 100,000. With `target_error`, the most to run."""
    target_error: float | None = Field(None, ge=1e-30)
    """Run until every price's standard error is at most this."""
    steps_per_year: StepsPerYear | None = None
    """Default: exact steps between observation dates where the model allows, else as many as it needs."""
    antithetic: bool | None = None
    """Default: on, unless `sobol`."""
    control_variates: bool | None = None
    """Default: on, unless `sobol`."""
    sobol: bool = False
    """Whether to use scrambled Sobol points. They help most on payoffs that are smooth or have few dates."""
    from_expiry: bool = False
    """Whether steps take their random numbers from the last one backwards, as in a book, so that days share them."""
    greeks: bool = False
    smile_dynamic: Dynamic | None = None
    """What delta and gamma keep fixed. Default: the local vol, or the model's parameters."""
    sample_paths: int = Field(0, ge=0, le=limits.SAMPLE_PATHS)
    """How many paths to return for plotting."""
    seed: Seed | None = None
    """Default: a fresh one, which the result names."""

    def require_underlyings(self) -> None:
        """Require either a snapshot or assets, with a correlation and a model that suit them."""
        if (self.snapshot is None) == (self.assets is None):
            raise Invalid("give either a snapshot or assets", "snapshot")
        require_asset_names(list(self.assets or ()))
        if (len(self.assets or ()) > 1) != (self.correlation is not None):
            raise Invalid("is needed with two or more assets, and has no effect otherwise", "correlation")
        if self.assets and self.model and self.model.type != LocalVol.name:
            raise Unsupported("each of the assets follows its own surface's local vol; leave this out", "model")

    def sampling(self, seed: int) -> Sampling:
        """The engine's sampling settings. Sobol points exclude antithetic and control variates."""
        require_greeks(self.smile_dynamic, self.greeks)
        if not self.sobol:
            antithetic, control_variates = self.antithetic is not False, self.control_variates is not False
            return Sampling(seed, self.steps_per_year, antithetic, control_variates, from_expiry=self.from_expiry)
        if self.from_expiry:
            raise Invalid("has no effect on Sobol points", "from_expiry")
        if self.antithetic or self.control_variates:
            raise Invalid("Sobol points take the place of antithetic and control variates; leave those out", "sobol")
        return Sampling(seed, self.steps_per_year, sobol_paths=first_round(self.paths, self.target_error))
