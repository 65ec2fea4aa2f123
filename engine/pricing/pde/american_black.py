"""American and Bermudan vanillas under Black, at the implied vols of their own strike.

On a chain of American quotes, an American has the one vol at which it was quoted. Otherwise variance accrues as that
strike's implied total variance does from expiry to expiry, so the option is worth at least each European within it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.pricing.analytic import european
from engine.pricing.methods import AsQuoted
from engine.pricing.pde.american import american_valuation
from engine.pricing.pde.claim import Setting
from engine.pricing.sensitivity import Point, Sensitivity
from engine.pricing.valuation import Valuation
from engine.quotes.american.clock import ExerciseClock, VarianceTerm
from engine.quotes.american.value import FIRST_REFINEMENT, NO_PDE_GRID, American, american_value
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
        for column, row in enumerate(rows):
            checkpoint()
            vols = alike.vols[:, column]
            black_vol = european.black_vol(alike.forward, contracts[row].strike, vols.item(-1))
            valuations[row] = american_valuation(alike.value(contracts[row], vols, method.refinement), black_vol)
    return [valuations[row] for row in range(len(contracts))]


def quoted_sensitivity(contract: Vanilla, setting: Setting, method: AsQuoted) -> Sensitivity:
    """The price's slope in each implied vol that it reads, by central differences."""
    alike, points = _Exercises(setting.market, setting.surface, [contract]), []
    vols = alike.vols[:, 0]
    refinement = FIRST_REFINEMENT if method.refinement == NO_PDE_GRID and vols.size > 1 else method.refinement
    for index, reading in enumerate(alike.readings if contract.strike > alike.forward.floor else ()):
        checkpoint()
        step = _VOL_STEP * vols * (np.arange(vols.size) == index)
        up, down = (alike.value(contract, vols + bump, refinement).price for bump in (step, -step))
        points.append(Point(reading.expiry, alike.k.item(reading.date, 0), (up - down) / (2 * step.item(index))))
    return Sensitivity(tuple(points))


def follows_term_structure(market: Market, model: Model | None, contract: Vanilla) -> bool:
    """Whether the option may read any vol but that of its own expiry."""
    surface = european.surface_of(market, model, contract.expiry.time)
    return not (isinstance(surface, FlatSurface) or (market.has_american_quotes and contract.exercise_dates is None))


class _Reading(NamedTuple):
    """The total variance to one date takes `share` of that to `expiry`, at the date's own moneyness."""

    date: int
    expiry: float
    share: float


class _Exercises:
    """Options that share an expiry and exercise dates, with the implied vols that they read as [reading, option].

    A date between two quoted expiries reads both, so a move of the market acts as it does on a surface built anew.
    """

    def __init__(self, market: Market, surface: Surface, contracts: Sequence[Vanilla]) -> None:
        first, carry = contracts[0], market.carry
        self.forward, self.weights = carry.forward(first.expiry), surface.day_weights
        expiries = self.dates = self.step_ends = np.array([first.expiry.time])
        if not isinstance(surface, FlatSurface) and follows_term_structure(market, None, first):
            expiries, self.dates, self.step_ends = _times(market, surface, first)
        self.clock = ExerciseClock(carry, first.expiry, self.step_ends[:-1], first.exercise_dates)
        strikes = np.array([each.strike for each in contracts])
        final_k = [self.forward.pure_moneyness(strike) for strike in strikes.tolist()]
        self.k = np.vstack([self._earlier_moneyness(market, contracts, strikes), final_k])
        self.readings = list(self._readings(expiries))
        earlier_vols = [surface.vols(self.k[each.date], each.expiry) for each in self.readings[:-1]]
        final_vols = [european.strike_vol(surface, self.forward, strike) for strike in strikes.tolist()]
        self.vols = np.vstack([*earlier_vols, final_vols])

    def value(self, contract: Vanilla, vols: Floats, refinement: int | None) -> American:
        """Value one of the options, from its column of `vols`."""
        term = self._term(vols) if self.step_ends.size > 1 else None
        terms = self.clock, contract.strike, contract.sign, vols.item(-1), refinement
        return american_value(*terms, term=None if term is None or term.is_flat else term)

    def _term(self, vols: Floats) -> VarianceTerm:
        """How variance accrues over time. Total variance takes its running maximum, capped at its value at expiry, so
        that it never falls.
        """
        dates, expiries, shares = (np.array(column) for column in zip(*self.readings, strict=True))
        total_variances = np.bincount(dates, shares * expiries * vols**2)
        accrued = np.minimum(np.maximum.accumulate(total_variances) / total_variances[-1], 1.0)
        known_at = self._weighted(np.append(0.0, self.dates))
        return VarianceTerm(
            self.step_ends, np.interp(self._weighted(self.step_ends), known_at, np.append(0.0, accrued))
        )

    def _readings(self, expiries: Floats) -> Iterator[_Reading]:
        """The smiles that each date reads. The last reading is that of the options' own expiry."""
        ends = self._weighted(np.append(0.0, expiries))
        for place, (time, weighted) in enumerate(zip(self.dates, self._weighted(self.dates), strict=True)):
            later = int(expiries.searchsorted(time - _SAME_TIME))
            is_between = expiries[later] - time > _SAME_TIME
            share = (weighted - ends[later]) / (ends[later + 1] - ends[later]) if is_between else 1.0
            if later and is_between:
                yield _Reading(place, expiries.item(later - 1), 1 - share)
            yield _Reading(place, expiries.item(later), share)

    def _weighted(self, times: Floats) -> Floats:
        return self.weights.at(times) if self.weights else times

    def _earlier_moneyness(self, market: Market, contracts: Sequence[Vanilla], strikes: Floats) -> Floats:
        """Log-moneyness of each strike at the dates before expiry, as [date, option].

        An American call is exercised just before a dividend, and so reads the vol of the forward before its drop. A
        strike under the floor reads the at-the-money vol.
        """
        carry, first, times = market.carry, contracts[0], self.dates[:-1]
        if not times.size:
            return np.empty((0, strikes.size))
        if carry.basis:
            carry = carry.exercised_into(first.expiry)

        def moneyness(just_before: bool) -> Floats:
            growth = carry.path(times, first.expiry, just_before)[0]
            pure_strikes = strikes - carry.floors(times, growth, just_before)[:, None]
            ratios = pure_strikes / (carry.pure_spot * np.exp(growth))[:, None]
            return np.log(np.where(ratios > 0, ratios, 1.0))

        if first.exercise_dates is not None or not carry.dividends:
            return moneyness(False)
        return np.where([each.sign > 0 for each in contracts], moneyness(True), moneyness(False))


def _times(market: Market, surface: Surface, contract: Vanilla) -> tuple[Floats, Floats, Floats]:
    """Three rising lists that end at the option's expiry: the expiries whose smiles it reads, the dates at which its
    total variance is set, and the times at which its vol may jump."""
    expiry, carry = contract.expiry.time, market.carry

    def up_to_expiry(*lists: Sequence[float] | Floats) -> Floats:
        times = np.unique(np.concatenate(lists))
        times = times[(times > _SAME_TIME) & (times < expiry - _SAME_TIME)]
        return np.append(times[np.diff(times, prepend=0.0) > _SAME_TIME], expiry)

    quoted = up_to_expiry(surface.quoted_expiries).tolist()
    expiries = np.array([time for time in quoted if carry.is_same_future(time, expiry)])
    if contract.exercise_dates is not None:
        dates = up_to_expiry(contract.exercise_dates)
        return expiries, dates, dates
    dates = up_to_expiry(expiries, carry.dividends.times)
    weight_changes = surface.day_weights.times[:_MOST_WEIGHT_CHANGES] if surface.day_weights else np.empty(0)
    return expiries, dates, up_to_expiry(dates, weight_changes)
