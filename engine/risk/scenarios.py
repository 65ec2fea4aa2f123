"""Small moves of a market and a model together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.errors import EngineError, Invalid
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.pricing.european import INSTANT, law_of


@dataclass(frozen=True, eq=False)
class Scenario:
    market: Market
    model: Model | None

    @property
    def has_own_smile(self) -> bool:
        """Whether the vols come from a model's parameters and not from a surface."""
        return isinstance(self.model, FourierModel) and not isinstance(self.model, Black)

    def atm_vol(self, time: float) -> float:
        return float(law_of(self.market, self.model, max(time, 1e6 * INSTANT)).vols(np.zeros(1))[0])

    def moved(
        self, spot: float = 0.0, rate: float = 0.0, asset_yield: float = 0.0, sticky_strike: bool = True
    ) -> "Scenario":
        return replace(self, market=self.market.bumped(spot, 0.0, rate, asset_yield, sticky_strike=sticky_strike))

    def with_vol_factor(self, factor: float) -> "Scenario":
        """Every implied vol multiplied; for surfaces and Black."""
        if isinstance(self.model, Black):
            return replace(self, model=Black(self.model.sigma * factor))
        return replace(self, market=self.market.bumped(vol_factor=factor))

    def with_vol_shift(self, shift: float, time: float) -> "Scenario":
        """Every implied vol shifted. A model's level is scaled until its at-the-money vol at `time` has moved so."""
        if isinstance(self.model, Black):
            return replace(self, model=Black(self.model.sigma + shift))
        if not isinstance(self.model, FourierModel):
            return replace(self, market=self.market.bumped(vol=shift))
        level = self.atm_vol(time)
        before, missed_before, guess = 0.0, -shift, shift / level
        for _ in range(12):
            try:
                scenario = replace(self, model=self.model.scaled(math.exp(guess)))
            except EngineError:
                break
            missed = scenario.atm_vol(time) - level - shift
            if abs(missed) < 1e-11 * level or missed == missed_before:
                return scenario
            step = missed * (guess - before) / (missed - missed_before)
            before, missed_before, guess = guess, missed, guess - max(-1.0, min(1.0, step))
        raise Invalid(f"{', '.join(self.model.level)} cannot move this model's vol, so it has no vega", "greeks")
