"""Greeks of vanillas and digitals under a model with a smile of its own, as more rows of the price's Fourier sum."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from engine.black.formula import log_moneynesses
from engine.black.greeks import black_greeks
from engine.black.implied import deviation
from engine.curves.carry import Forward
from engine.dates.timeline import Expiry
from engine.errors import EngineError
from engine.instruments.strip import CASH_DIGITAL, VANILLA, Strip
from engine.market import Market
from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats
from engine.pricing.analytic.strips import probabilities
from engine.pricing.fourier.sums import SummedDistribution
from engine.risk.analytic import greek_table as rows
from engine.risk.analytic.greek_table import GreekTable, on_the_spot

_STEP = 5e-4  # of the level or the time, in differences of the exponent: rounding and curvature both cost about 1e-7
_LEAST_RESPONSE = 0.01  # of the vol, to a unit rise in the log level: with less, a small shift of vol is a large move
# The rows of multipliers in the sum. The level is the log of the factor given to `FourierModel.scaled`.
_CURVATURE, _LEVEL, _SLOPE_BY_LEVEL, _LEVEL_TWICE, _TIME, _PARAMETERS = range(6)


class _ByLevel(NamedTuple):
    """First and second derivatives with respect to the model's log level."""

    first: float
    second: float


def model_greeks(
    market: Market, model: FourierModel, forward: Forward, strip: Strip, prices: Floats
) -> GreekTable | None:
    """Greeks of a strip from its Fourier sum, for a unit notional.

    None where the sum cannot give them: at the edge of the model's valid parameters, or for a distribution with an
    atom.
    """
    with suppress(EngineError), np.errstate(all="ignore"):
        table = _sensitivities(SummedDistribution(model, forward.time), forward, strip, prices / forward.discount)
        if table is not None:
            return on_the_spot(market, strip.expiry, prices, table, model.parameter_names())
    return None


def root_greeks(market: Market, model: FourierModel, expiry: Expiry) -> GreekTable:
    """Greeks of the payoff sqrt(S), under a model that has `model_greeks`: the sum's one term at z = 1/2."""
    forward = market.forward(expiry)
    distribution, factors = SummedDistribution(model, forward.time), _Factors(model, forward.time, with_digitals=False)
    z, t = np.array([0.5 + 0j]), np.array([forward.time])
    value = math.sqrt(forward.price) * np.exp(model.exponent(z, t).real)
    atm_vol = _atm_vol_by_level(distribution, distribution.responses(np.zeros(1), factors)[:, 0])
    table = _table(0.5 * value, factors(z, t).real * value, atm_vol)
    return on_the_spot(market, expiry, forward.discount * value, table, model.parameter_names())


def _sensitivities(distribution: SummedDistribution, forward: Forward, strip: Strip, values: Floats) -> Floats | None:
    k = log_moneynesses(strip.strikes, forward.price)
    factors = _Factors(distribution.model, distribution.time, with_digitals=bool(strip.is_digital.any()))
    responses = distribution.responses(np.append(k, 0.0), factors)
    atm_vol = _atm_vol_by_level(distribution, responses[:, -1])
    if math.isnan(atm_vol.first):
        return None
    responses = forward.price * np.where(strip.strikes > 0, responses[:, :-1], 0.0)
    slope = _slopes(strip, values, probabilities(distribution, k, strip), responses[_CURVATURE])
    by = _of_each_kind(strip, *np.split(responses, 2)) if factors.with_digitals else responses
    return _table(slope, by, atm_vol)


def _table(slope: Floats, by: Floats, atm_vol: _ByLevel) -> Floats:
    """The table of sensitivities that `on_the_spot` takes, from the response to each multiplier."""
    table = np.empty((rows.ROWS + len(by) - _PARAMETERS, slope.size))
    table[rows.SLOPE] = table[rows.HELD_SLOPE] = table[rows.SMILE_SLOPE] = slope
    table[rows.BEND] = by[_CURVATURE]
    table[rows.VEGA] = by[_LEVEL] / atm_vol.first
    table[rows.VANNA] = by[_SLOPE_BY_LEVEL] / atm_vol.first
    table[rows.VOLGA] = (by[_LEVEL_TWICE] - table[rows.VEGA] * atm_vol.second) / atm_vol.first**2
    table[rows.BY_TIME] = by[_TIME]
    table[rows.ROWS :] = by[_PARAMETERS:]
    return table


def _atm_vol_by_level(distribution: SummedDistribution, responses: Floats) -> _ByLevel:
    """Derivatives of the at-the-money vol in the level, from the responses at k = 0; NaN if it hardly moves."""
    vol = deviation(0.0, float(distribution.time_values(np.zeros(1))[0])) / math.sqrt(distribution.time)
    black = black_greeks(1.0, 1.0, distribution.time, vol, 1.0)
    first = responses[_LEVEL] / black.vega
    if not abs(first) > _LEAST_RESPONSE * vol:
        return _ByLevel(math.nan, math.nan)
    return _ByLevel(first, (responses[_LEVEL_TWICE] - black.volga * first**2) / black.vega)


def _slopes(strip: Strip, values: Floats, probability: Floats, vanilla_curvatures: Floats) -> Floats:
    """F dV/dF, from how a value scales when the forward and the strike grow together."""
    signs, strikes = strip.signs, strip.strikes
    cash = np.where(strikes > 0, signs * vanilla_curvatures / strikes, 0.0)
    digital = np.where(strip.kinds == CASH_DIGITAL, cash, values + signs * vanilla_curvatures)
    return np.where(strip.kinds == VANILLA, values + signs * strikes * probability, digital)


def _of_each_kind(strip: Strip, vanilla: Floats, by_log_strike: Floats) -> Floats:
    """Each option's responses from those of its vanilla. A cash digital is the vanilla's slope in the strike."""
    cash = np.where(strip.strikes > 0, -strip.signs * by_log_strike / strip.strikes, 0.0)
    digital = np.where(strip.kinds == CASH_DIGITAL, cash, strip.signs * (vanilla - by_log_strike))
    return np.where(strip.kinds == VANILLA, vanilla, digital)


class _Factors:
    """Multipliers that turn a vanilla's Fourier terms into its derivatives; for digitals, also by log strike."""

    def __init__(self, model: FourierModel, time: float, with_digitals: bool) -> None:
        self.model, self.time, self.with_digitals = model, time, with_digitals
        self.higher, self.lower = model.scaled(math.exp(_STEP)), model.scaled(math.exp(-_STEP))

    def __call__(self, z: Complexes, t: Floats) -> Complexes:
        model, time = self.model, self.time
        exponent = model.centred(z, t)

        def change(moved: FourierModel, moved_time: float) -> Complexes:
            rise = moved.centred(z, np.full(z.size, moved_time)) - exponent
            rise.imag -= math.tau * np.round(rise.imag / math.tau)  # a logarithm may have changed its branch
            return rise + (moved.centre(moved_time) - model.centre(time)) * z

        up, down = change(self.higher, time), change(self.lower, time)
        later, sooner = change(model, time * (1 + _STEP)), change(model, time * (1 - _STEP))
        by_level = (up - down) / (2 * _STEP)
        by_level_twice = (up + down) / _STEP**2 + by_level**2
        by_time = (later - sooner) / (2 * _STEP * time)
        vanilla = np.vstack([z * (z - 1), by_level, z * by_level, by_level_twice, by_time, model.gradient(z, t)[1:]])
        return np.vstack([vanilla, (1 - z) * vanilla]) if self.with_digitals else vanilla
