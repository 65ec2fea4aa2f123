"""American and Bermudan vanillas under Black, at the implied vols of their own strike.

On a chain of American quotes, an American has the one vol at which it was quoted. Otherwise variance accrues as that
strike's implied total variance does from expiry to expiry, so the option is worth at least each European within it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.pricing import european
from engine.pricing.methods import AsQuoted
from engine.pricing.pde.american import american_valuation
from engine.pricing.pde.claim import Setting
from engine.pricing.sensitivity import Point, Sensitivity
from engine.pricing.valuation import Valuation
from engine.quotes.american.clock import ExerciseClock, VarianceTerm
from engine.quotes.american.value import NO_MESH, American, american_value
from engine.surfaces.surface import FlatSurface, Surface

_VOL_STEP = 1e-4  # of the vol: its square is far under any error of the PDE grid, and rounding does not show
_MOST_WEIGHT_CHANGES = 40  # of day weights that are followed; later ones barely move a price
_SAME_TIME = 1e-9  # years


def quoted_prices(
    market: Market, model: Model | None, method: AsQuoted, contracts: Sequence[Vanilla]
) -> list[Valuation]:
    """Value contracts of one expiry."""
    surface, valuations = european.surface_of(market, model, contracts[0].expiry.time), {}
    by_dates = defaultdict(list)
    for row, contract in enumerate(contracts):
        by_dates[contract.exercise_dates].append(row)
    for rows in by_dates.values():
        alike = _Exercises(market, surface, [contracts[row] for row in rows])
        for index, row in enumerate(rows):
            checkpoint()
            vols = alike.vols[:, index]
            black_vol = european.black_vol(alike.forward, contracts[row].strike, vols.item(-1))
            valuations[row] = american_valuation(alike.value(contracts[row], vols, method.refinement), black_vol)
    return [valuations[row] for row in range(len(contracts))]


def quoted_sensitivity(contract: Vanilla, setting: Setting, method: AsQuoted) -> Sensitivity:
    """The price's slope in each implied vol that it reads, by central differences."""
    alike, points = _Exercises(setting.market, setting.surface, [contract]), []
    vols = alike.vols[:, 0]
    refinement = None if method.refinement == NO_MESH and vols.size > 1 else method.refinement
    for index in range(vols.size if contract.strike > alike.forward.floor else 0):
        checkpoint()
        step = _VOL_STEP * vols * (np.arange(vols.size) == index)
        up, down = (alike.value(contract, vols + each, refinement).price for each in (step, -step))
        points.append(Point(alike.times.item(index), alike.k.item(index, 0), (up - down) / (2 * step.item(index))))
    return Sensitivity(tuple(points))


def follows_term_structure(market: Market, model: Model | None, contract: Vanilla) -> bool:
    """Whether the option reads any vol but that of its own expiry."""
    return _earlier_times(market, european.surface_of(market, model, contract.expiry.time), contract).size > 0


class _Exercises:
    """Options that share an expiry and exercise dates, with the vols that they read as [time, option]."""

    def __init__(self, market: Market, surface: Surface, contracts: Sequence[Vanilla]) -> None:
        first, carry = contracts[0], market.carry
        self.forward, earlier = carry.forward(first.expiry), _earlier_times(market, surface, first)
        self.times = np.append(earlier, first.expiry.time)
        self.clock = ExerciseClock(carry, first.expiry, earlier, first.exercise_dates)
        strikes = np.array([each.strike for each in contracts])
        final_k = [self.forward.pure_moneyness(strike) for strike in strikes.tolist()]
        self.k = np.vstack([self._earlier_moneyness(market, contracts, strikes), final_k])
        earlier_vols = [surface.vols(k, time) for k, time in zip(self.k, earlier.tolist(), strict=False)]
        final_vols = [european.strike_vol(surface, self.forward, strike) for strike in strikes.tolist()]
        self.vols = np.vstack([*earlier_vols, final_vols])

    def value(self, contract: Vanilla, vols: Floats, refinement: int | None) -> American:
        """Total variance is held between its running maximum and its value at expiry, so that it never falls."""
        totals = vols**2 * self.times
        term = VarianceTerm(self.times, np.minimum(np.maximum.accumulate(totals) / totals[-1], 1.0))
        terms = self.clock, contract.strike, contract.sign, vols.item(-1), refinement
        return american_value(*terms, term=None if term.is_flat else term)

    def _earlier_moneyness(self, market: Market, contracts: Sequence[Vanilla], strikes: Floats) -> Floats:
        """An American call is exercised just before a dividend, and so reads the vol of the forward before its drop.
        A strike under the floor reads the at-the-money vol."""
        carry, first, times = market.carry, contracts[0], self.times[:-1]
        if not times.size:
            return np.empty((0, strikes.size))

        def moneyness(just_before: bool) -> Floats:
            growth = carry.path(times, first.expiry, just_before)[0]
            pure_strikes = strikes - carry.floors(times, growth, just_before)[:, None]
            ratios = pure_strikes / (carry.pure_spot * np.exp(growth))[:, None]
            return np.log(np.where(ratios > 0, ratios, 1.0))

        if first.exercise_dates is not None or not carry.dividends:
            return moneyness(False)
        return np.where([each.sign > 0 for each in contracts], moneyness(True), moneyness(False))


def _earlier_times(market: Market, surface: Surface, contract: Vanilla) -> Floats:
    """The times before expiry at which the option's total variance is read from the surface."""
    expiry, carry = contract.expiry.time, market.carry
    if isinstance(surface, FlatSurface) or (market.has_american_quotes and contract.exercise_dates is None):
        return np.empty(0)
    if contract.exercise_dates is None:
        changes = np.union1d(surface.quoted_expiries, surface.expiries[:_MOST_WEIGHT_CHANGES])
        times = np.union1d(changes, carry.dividends.times)
    else:
        times = np.array(contract.exercise_dates, float)
    times = times[(times > _SAME_TIME) & (times < expiry - _SAME_TIME)]
    times = times[np.diff(times, prepend=0.0) > _SAME_TIME]
    return np.array([time for time in times.tolist() if carry.is_same_future(time, expiry)])
