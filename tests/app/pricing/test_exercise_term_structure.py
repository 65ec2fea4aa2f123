"""Early exercise follows the term structure of vol, except for Americans on a chain of American quotes."""

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests import quantlib
from tests.crossed import Features, day
from tests.support import market, vanilla

DAYS, TODAY = [30, 91, 365, 2920], quantlib.TODAY
CURVES = {"falling": [0.3, 0.22, 0.15, 0.12], "rising": [0.08, 0.1, 0.14, 0.2]}


def grid(vols):
    return {"type": "strike_grid", "expiries": list(map(day, DAYS)), "strikes": [100], "vols": [[vol] for vol in vols]}


def by_quantlib(vols, strike, right, exercise):
    """Finite differences on the variance curve, extrapolated in the time step."""
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)) for rate in (0.04, 0.07))
    variances = ql.BlackVolTermStructureHandle(
        ql.BlackVarianceCurve(TODAY, [TODAY + each for each in DAYS], vols, count)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, variances)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(getattr(ql.Option, right.title()), strike), exercise)
    prices = []
    for steps in (1460, 2920):
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, 1200, 2))
        prices.append(option.NPV())
    return 2 * prices[1] - prices[0]


@pytest.mark.parametrize("shape", CURVES)
@pytest.mark.parametrize(("right", "strike", "days"), [("put", 104, 365), ("put", 95, 2920), ("call", 70, 2920)])
def test_americans_and_bermudans_agree_with_quantlib_on_a_variance_curve(api, shape, right, strike, days):
    snapshot = api.snapshot(market(100, 0.07, 0.04, as_of=day(0), quotes=grid(CURVES[shape])))
    dates, option = [30, 200, days], vanilla(strike, day(days), right)
    found = snapshot.prices(
        [option | {"exercise": "american"}, option | {"exercise": "bermudan", "exercise_dates": list(map(day, dates))}]
    )
    exercises = ql.AmericanExercise(TODAY, TODAY + days), ql.BermudanExercise([TODAY + each for each in dates])
    assert found == approx([by_quantlib(CURVES[shape], strike, right, each) for each in exercises], abs=2e-5 * strike)


def test_an_american_chain_prices_americans_as_quoted_and_bermudans_on_its_term_structure(api):
    option = vanilla(100, day(365), "put", exercise="american")
    flat = [api.snapshot(market(100, 0.07, vol=vol, as_of=day(0))) for vol in (0.3, 0.15)]
    prices = [flat[0].prices([option | {"expiry": day(30)}])[0], flat[1].prices([option])[0]]
    chain = {"type": "chain", "expiries": [day(30), day(365)], "strikes": [100, 100], "rights": ["put", "put"]}
    snapshot = api.snapshot(market(100, 0.07, as_of=day(0), quotes=chain | {"prices": prices, "exercise": "american"}))
    ticked = api.ok(f"{snapshot.path}/ticks", {"quotes": chain | {"prices": prices}})
    for each in (snapshot, type(snapshot)(api, ticked)):
        assert each.prices([option]) == approx(prices[1:], abs=1e-4)
    bermudan = option | {"strike": 108, "exercise": "bermudan", "exercise_dates": [day(30)]}
    assert snapshot.prices([bermudan])[0] > snapshot.prices([vanilla(108, day(30), "put")])[0]


def test_vegas_by_expiry_are_those_of_posting_each_expiry_again(api):
    request, option = Features(vol_slope=-0.5).request(), vanilla(106, day(186), "put", exercise="american")

    def price(row, bump):
        vols = np.array(request["quotes"]["vols"])
        vols[row] += bump
        return api.snapshot(request | {"quotes": request["quotes"] | {"vols": vols.tolist()}}).prices([option])[0]

    expected = [(price(row, 1e-3) - price(row, -1e-3)) / 2e-3 for row in range(5)]
    assert min(expected[1:4]) > 0.1
    assert api.snapshot(request).ask("vegas", by="expiry", instruments=[option])["vegas"] == approx(expected, abs=0.02)
