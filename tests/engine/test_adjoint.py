"""Vegas from the adjoint pass, against pricing again on each bumped surface."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from engine.building import build
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Timeline
from engine.instruments.barriers import Barrier, Monitoring, ReverseConvertible, Touch
from engine.instruments.expression import Expression
from engine.instruments.terminal import Digital, European, Vanilla
from engine.models.black import Black
from engine.models.local_vol import LocalVol
from engine.pricing.methods import Pde
from engine.pricing.pde import adjoint
from engine.quotes.strike_grid import strike_grid_quotes
from engine.risk.vega.bucketed import Vegas
from engine.risk.vega.sensitivities import Sensitivities
from engine.risk.vega.surface_risk import SurfaceRisk
from engine.surfaces import shaped

AGREEMENT = 1e-5  # of each contract's largest bucket
TIMES, ATM_VOLS = (0.1, 0.3, 0.8), (0.3, 0.26, 0.24)
STRIKES = np.array([60.0, 78, 90, 100, 110, 124, 145])


class BumpedBook(SurfaceRisk):
    def slopes(self, shifts, progress=None):
        return Sensitivities.exact(np.concatenate([shift.bumped(self.bumped_slope) for shift in shifts]))


@cache
def skewed(method, rates=(0.06, 0.05, 0.035), yields=(0.005, 0.02, 0.045), vols=ATM_VOLS):
    curves = (Curve.from_zero_rates(TIMES, each) for each in (rates, yields))
    carry = Carry(100.0, Timeline(date(2026, 3, 2)), *curves)
    k = np.log(STRIKES / 100)
    smiles = [(vol * (1 - 0.45 * k + 0.4 * k * k)).tolist() for vol in vols]
    quotes = strike_grid_quotes(carry, [carry.timeline.expiry(time) for time in TIMES], STRIKES.tolist(), smiles)
    return build(carry, quotes, method, reject_arbitrage=False).market


def with_barriers(market):
    terms = {"expiry": market.expiry(0.55), "monitoring": Monitoring()}
    monthly = terms | {"monitoring": Monitoring.every(12, 0.55)}
    return [
        Barrier(**terms, sign=1.0, strike=100, lower=99.5, rebate=2.0),
        Barrier(**terms, sign=-1.0, strike=103, lower=82, knock_in=True, rebate=1.0, notional=-3.0),
        Barrier(**monthly, sign=1.0, strike=97, upper=121, rebate=4.0, rebate_at_hit=False),
        Barrier(**terms, sign=-1.0, strike=95, lower=101, knock_in=True),
        Touch(**terms, lower=85, upper=118, one_touch=False),
        Touch(**monthly, lower=88, one_touch=True, pays_at_hit=True),
        ReverseConvertible(expiry=market.expiry(0.3), monitoring=Monitoring(), lower=80, strike=100, coupon=0.06),
    ]


def americans(market):
    expiry = market.expiry(0.55)
    terms = (-1.0, 104), (-1.0, 118), (1.0, 80)
    return [Vanilla(expiry=expiry, sign=sign, strike=strike, american=True) for sign, strike in terms]


def europeans(market):
    return [
        Vanilla(expiry=market.expiry(0.55), sign=1.0, strike=108),
        Digital(expiry=market.expiry(0.2), sign=-1.0, strike=94),
        European(expiry=market.expiry(0.55), payoff=Expression.parse("(90 < S < 115) * sqrt(S) + log(S)")),
    ]


def assert_agrees(market, contracts, by, model=None, mesh=None):
    ours, bumped = (by(Vegas(kind(market, contracts, model, mesh))).values for kind in (SurfaceRisk, BumpedBook))
    largest = np.abs(bumped).max(axis=0)
    assert (np.abs(ours - bumped).max(axis=0) <= AGREEMENT * largest).all(), np.abs(ours - bumped).max(axis=0) / largest
    return largest


@pytest.mark.parametrize("method", ["spline", "arbitrage_free"])
@pytest.mark.parametrize(
    ("contracts", "model"),
    [(with_barriers, None), (americans, None), (americans, LocalVol()), (europeans, None), (europeans, LocalVol())],
)
def test_by_quote(method, contracts, model):
    market = skewed(method)
    assert assert_agrees(market, contracts(market), Vegas.by_quote, model).all()


@pytest.mark.parametrize(
    "by", [Vegas.by_expiry, Vegas.parallel, lambda vegas: vegas.by_factor([shaped.level, shaped.skew])]
)
@pytest.mark.parametrize("model", [LocalVol(), Black(0.22)], ids=["local vol", "black"])
def test_by_expiry_and_by_factor(by, model):
    market = skewed("svi")
    assert_agrees(market, with_barriers(market) + americans(market) + europeans(market), by, model)


def test_an_american_with_two_exercise_boundaries():
    market = skewed("spline", rates=(-0.01, -0.012, -0.015), yields=(-0.05, -0.05, -0.06), vols=(0.12, 0.11, 0.1))
    put = Vanilla(expiry=market.expiry(0.8), sign=-1.0, strike=103, american=True)
    assert assert_agrees(market, [put], Vegas.by_quote, LocalVol()).all()


def test_an_option_that_is_exercised_or_has_expired_has_no_vega():
    market = skewed("spline")
    put = Vanilla(expiry=market.expiry(0.2), sign=-1.0, strike=190, american=True)
    book = SurfaceRisk(market, [put, replace(put, expiry=market.expiry(0.0), strike=100)], LocalVol())
    assert not Vegas(book).by_quote().values.any()


def test_where_the_local_vol_is_floored():
    market = skewed("spline", vols=(0.3, 0.16, 0.2))
    assert SurfaceRisk(market, with_barriers(market)).notices[0].code == "local_vol_clipped"
    assert_agrees(market, with_barriers(market), Vegas.by_expiry)


def test_a_long_march_is_retraced_in_stretches(monkeypatch):
    monkeypatch.setattr(adjoint, "_TRAIL_CELLS", 10_000)
    market = skewed("spline")
    assert_agrees(market, with_barriers(market)[1:3], Vegas.by_expiry, mesh=Pde(space_nodes=60, time_steps=2500))


def test_a_large_book_has_the_vegas_of_each_contract_alone():
    market = skewed("arbitrage_free")
    touches = [
        Touch(expiry=market.expiry(time), monitoring=Monitoring(), lower=90, one_touch=True)
        for time in np.linspace(0.75, 0.05, 40).tolist()
    ]
    together = Vegas(SurfaceRisk(market, touches)).by_quote().values
    for row in (0, 17, 39):
        alone = Vegas(SurfaceRisk(market, [touches[row]])).by_quote().values[:, 0]
        assert together[:, row] == pytest.approx(alone, abs=1e-10)
