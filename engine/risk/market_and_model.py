"""`MarketAndModel`: a market paired with its pricing model, so that a bump applies to both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import EngineError, Invalid
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.pricing.analytic.european import INSTANT, terminal_distribution
from engine.scenarios.shift import MarketShift
from engine.surfaces.surface import FlatSurface


@dataclass(frozen=True, eq=False)
class MarketAndModel:
    """A market and the model that prices on it. With no model, prices come from the market's surface."""

    market: Market
    model: Model | None

    @property
    def has_own_smile(self) -> bool:
        """Whether the vols come from a model's parameters and not from a surface."""
        return self.model is not None and self.model.has_own_smile

    @property
    def is_flat(self) -> bool:
        """Whether there is one vol, so that every smile dynamic is the same."""
        if isinstance(self.model, FourierModel):
            return isinstance(self.model, Black)
        return isinstance(self.market.surface, FlatSurface)

    def atm_vol(self, time: float) -> float:
        """The decimal implied vol at the forward, at `time` in years."""
        return float(terminal_distribution(self.market, self.model, max(time, 1e6 * INSTANT)).vols(np.zeros(1))[0])

    def bumped(self, shift: MarketShift, expiries: Sequence[Expiry]) -> "MarketAndModel":
        """The market and model after a bump, for these expiries. A model's own vol is moved at the last one."""
        if not isinstance(self.model, FourierModel):
            return replace(self, market=shift.bump(self.market, expiries))
        market = shift.bump(replace(self.market, surface=None))
        return MarketAndModel(market, self._shifted(self.model, shift.vol, max(expiry.time for expiry in expiries)))

    def with_vol_shift(self, shift: float, time: float) -> "MarketAndModel":
        """The market and model with `shift` added to the at-the-money vol at `time` in years."""
        return self.bumped(MarketShift(vol=shift), [self.market.expiry(time)])

    def _shifted(self, model: FourierModel, shift: float, time: float) -> FourierModel:
        """The model with its level scaled until its at-the-money vol at `time` has moved by `shift`."""
        if not shift:
            return model
        if isinstance(model, Black):
            return Black(model.sigma + shift)
        level = self.atm_vol(time)
        before, missed_before = 0.0, -shift
        guess = shift / level  # the log of the scale, refined by the secant method
        for _ in range(12):
            try:
                scaled = model.scaled(math.exp(guess))
            except EngineError:
                break
            missed = replace(self, model=scaled).atm_vol(time) - level - shift
            if abs(missed) < 1e-11 * level or missed == missed_before:
                return scaled
            step = missed * (guess - before) / (missed - missed_before)
            before, missed_before, guess = guess, missed, guess - max(-1.0, min(1.0, step))
        raise Invalid(f"{', '.join(model.level)} cannot move this model's vol, so it has no vega", "greeks")
