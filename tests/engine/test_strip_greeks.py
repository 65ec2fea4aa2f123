"""Greeks from closed forms, Fourier sums and replication, against pricing again on moved markets."""

import json

import numpy as np
import pytest
from pydantic import TypeAdapter
from pytest import approx

from app.schemas.market.snapshots import SnapshotIn
from app.schemas.models import ModelIn
from engine.instruments.expression import Expression
from engine.instruments.strip import ASSET_DIGITAL, CASH_DIGITAL, VANILLA, Strip
from engine.instruments.terminal import European
from engine.pricing import dispatch
from engine.pricing.fourier.distribution import FourierDistribution
from engine.pricing.fourier.sums import SummedDistribution
from engine.pricing.methods import Quadrature
from engine.risk.analytic.replication import replicated_greeks
from engine.risk.bumped_greeks import BumpedGreeks
from engine.risk.greeks import strip_greeks
from engine.risk.market_and_model import MarketAndModel
from engine.scenarios.shift import MarketShift
from tests.boards import sloping
from tests.models import USUAL

WITH_SMILES = [name for name in USUAL if name != "black"]


@pytest.fixture(scope="module")
def market():
    return SnapshotIn.model_validate_json(json.dumps(sloping().request())).build().market


def model_named(name):
    return TypeAdapter(ModelIn).validate_json(json.dumps(USUAL[name])).to_engine()


def assert_as_bumped(market, model, time, dynamic, tolerance):
    """Within a share of the largest such greek among options of that kind."""
    base, expiry = MarketAndModel(market, model), market.expiry(time)
    forward, method = market.forward(expiry), dispatch.strip_method(market, model, expiry, None)
    strikes = forward.price * np.exp(0.25 * time**0.5 * np.array([-2.4, -1.1, -0.35, 0.4, 0.9, 1.8]))
    kinds, signs = np.repeat([VANILLA, CASH_DIGITAL, ASSET_DIGITAL], 6), np.tile([1.0, -1.0], 9)
    strip = Strip(expiry, kinds, signs, np.tile(strikes, 3), np.ones(18))
    priced = dispatch.price_strip(market, model, method, forward, strip)
    table = strip_greeks(base, method, forward, strip, priced, dynamic)
    bumped = BumpedGreeks(base, method, strip.contracts(), None).greeks(dynamic)
    assert set(table.names) == set(bumped)
    for name, values in zip(*table, strict=True):
        for found, expected in zip(values.reshape(3, -1), bumped[name].reshape(3, -1), strict=True):
            assert found == approx(expected, abs=tolerance * np.abs(expected).max()), name


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness"])
@pytest.mark.parametrize("time", [0.01, 0.4])
def test_on_a_smile(market, time, dynamic):
    assert_as_bumped(market, None, time, dynamic, 1e-4)


@pytest.mark.parametrize("name", WITH_SMILES)
@pytest.mark.parametrize("time", [0.05, 0.9])
def test_under_a_model(market, name, time):
    assert_as_bumped(market, model_named(name), time, "sticky_moneyness", 1e-4)


@pytest.mark.parametrize("name", WITH_SMILES)
@pytest.mark.parametrize("time", [0.004, 2.0])
def test_tails_from_the_sum_are_those_of_the_contours(name, time):
    k, model = np.r_[-30, -6, np.linspace(-1.5, 1.5, 24) * time**0.5, 6, 30], model_named(name)
    for found, expected in zip(
        SummedDistribution(model, time).tails(k), FourierDistribution(model, time).tails(k), strict=True
    ):
        assert found == approx(expected, abs=1e-12)
        assert found == approx(expected, rel=1e-6, abs=0)


def replicated(market, model, payoff, time):
    contract = European(expiry=market.expiry(time), payoff=Expression.parse(payoff))
    (valuation,) = dispatch.price_all(market, [contract], model)
    return contract, valuation.price, replicated_greeks(market, model, contract, valuation.price)


@pytest.mark.parametrize("name", ["heston", "vg"])
@pytest.mark.parametrize("time", [0.05, 0.9])
def test_a_replicated_power_scales_with_the_spot(market, name, time):
    """Its price is a moment of the model, which needs no integral and can be bumped."""
    model = model_named(name)
    _, price, greeks = replicated(market, model, "S^3", time)
    assert (greeks["delta"], greeks["gamma"]) == approx((3 * price / 100, 6 * price / 100**2), rel=1e-4)

    def moved(move):
        scenario = MarketAndModel(market, model).bumped(move, [market.expiry(time)])
        forward = scenario.market.forward(market.expiry(time))
        moment = np.exp(scenario.model.exponent(np.array([3 + 0j]), np.array([time]))[0].real)
        return forward.discount * forward.price**3 * moment

    low, middle, high = (moved(MarketShift(vol=shift)) for shift in (-1e-3, 0, 1e-3))
    assert greeks["vega"] == approx((high - low) / 2e-3, rel=1e-4)
    assert greeks["volga"] == approx((high - 2 * middle + low) / 1e-6, rel=1e-3)


def test_a_replicated_log_contract_has_hestons_mean_variance(market):
    model, time = model_named("heston"), 0.9
    contract, _, greeks = replicated(market, model, "-2 * log(S / 100)", time)
    discount, on_v0 = market.forward(contract.expiry).discount, -np.expm1(-model.kappa * time) / model.kappa
    assert (greeks["d_v0"], greeks["d_theta"]) == approx((discount * on_v0, discount * (time - on_v0)), rel=1e-6)
    assert (greeks["d_rho"], greeks["d_vol_of_vol"]) == approx((0, 0), abs=1e-7)


@pytest.mark.parametrize("name", ["heston", "vg"])
def test_a_replicated_straight_line_has_no_gamma(market, name):
    _, _, greeks = replicated(market, model_named(name), "1.1 * S + 0.3", 0.5)
    assert (greeks["gamma"], greeks["vega"]) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "payoff"), [("heston", "(90 < S < 112) * abs(S - 100)"), ("vg", "sqrt(max(S - 96, 0))")]
)
def test_a_replicated_payoff_with_kinks_and_jumps(market, name, payoff):
    model = model_named(name)
    contract, _, greeks = replicated(market, model, payoff, 0.6)
    bumped = BumpedGreeks(MarketAndModel(market, model), Quadrature(), [contract], None).greeks("sticky_moneyness")
    assert greeks == approx({greek: values[0] for greek, values in bumped.items()}, rel=1e-3)
