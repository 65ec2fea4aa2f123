"""What to price, and how."""

from typing import Annotated

from app import limits
from app.schemas.common import Input, between, example
from app.schemas.instruments.catalogue import InstrumentIn
from app.schemas.instruments.options import VanillaIn
from app.schemas.methods import MethodIn
from app.schemas.models import ModelIn
from engine.instruments.strip import VANILLA
from engine.risk.smile_dynamics import Dynamic

_INLINE_ROWS = 16


class PricesIn(Input):
    """Instruments to price on a snapshot, with an optional model and method."""

    model_config = example(
        {
            "instruments": [{"type": "vanilla", "right": "call", "strike": {"delta": 0.25}, "expiry": "6M"}],
            "greeks": True,
        }
    )
    instruments: Annotated[list[InstrumentIn], between(1, limits.INSTRUMENTS)]
    model: ModelIn | None = None
    """Default: the snapshot's surface, and its local vol for what depends on the path."""
    method: MethodIn | None = None
    """Default: the best that applies, sized from the inputs."""
    greeks: bool = False
    smile_dynamic: Dynamic | None = None
    """What every row's delta, gamma and vanna keep fixed. Default: what comes naturally to each row's method."""

    @property
    def light(self) -> bool:
        """Whether the request is a few closed forms, cheaper to answer at once than to hand to the pool."""
        return (
            self.model is None
            and self.method is None
            and self.smile_dynamic != "sticky_local_vol"
            and len(self.instruments) <= _INLINE_ROWS
            and all(type(each) is VanillaIn and each.strip_kind == VANILLA for each in self.instruments)
        )
