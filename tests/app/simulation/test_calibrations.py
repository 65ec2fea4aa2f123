import numpy as np
import pytest
from pytest import approx

from tests.models import USUAL, drawn
from tests.support import HESTON, ROOT, imported, market, reference, shared, shared_snapshot, vanilla

FIGURES = reference("figures")
OBJECTIVES = ("vol", "relative_vol", "price", "relative_price", "price_over_root_price")
LETTERS = {"AP": "price", "RP": "relative_price", "AI": "vol", "RI": "relative_vol"}
EXPIRIES, STRIKES = [0.1, 0.5, 1, 2], [80, 90, 95, 100, 105, 110, 120]


def generated_by(api, model):
    """A snapshot whose quotes are the model's own vols."""
    bare = market(rate=0.02)
    vols = api.snapshot(bare).prices(
        [vanilla(strike, time) for time in EXPIRIES for strike in STRIKES], "vol", model=model
    )
    quotes = {
        "type": "strike_grid",
        "expiries": EXPIRIES,
        "strikes": STRIKES,
        "vols": np.reshape(vols, (4, -1)).tolist(),
    }
    return api.snapshot(bare | {"quotes": quotes, "surface": {"method": "spline", "on_arbitrage": "report"}})


def test_heston_is_recovered_and_its_model_can_be_pasted(api):
    snapshot = generated_by(api, HESTON)
    fit = snapshot.calibrate("heston")
    assert fit["model"] | {"type": 0} == approx(HESTON | {"type": 0}, rel=1e-5)
    assert (fit["converged"], fit["active_bounds"], fit["starts_agreeing"]) == (True, [], fit["starts"])
    quotes = fit["quotes"]
    book = [vanilla(*row) for row in zip(quotes["strikes"], quotes["times"], quotes["rights"], strict=True)]
    assert snapshot.prices(book, model=fit["model"]) == approx(quotes["model_prices"], abs=1e-10)
    assert snapshot.calibrate("heston") == fit


def test_heston_on_the_dax(api):
    quotes = api.snapshot(shared_snapshot("dax-2002-whole-weeks")).calibrate("heston")["quotes"]
    assert np.sum((100 * np.subtract(quotes["model_vols"], quotes["market_vols"])) ** 2) <= 177.24


def test_default_bounds_keep_parameters_sane_and_are_reported(api):
    fit = generated_by(api, HESTON | {"kappa": 2000, "v0": 0.5, "vol_of_vol": 30}).calibrate("heston")
    assert fit["model"]["kappa"] <= 100
    assert fit["active_bounds"]
    assert fit["warnings"][0]["code"] == "active_bounds"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", USUAL)
def test_each_model_gets_back_to_its_own_prices(api, name, seed):
    fit = generated_by(api, drawn(name, seed)).calibrate(name)
    assert fit["quotes"]["model_prices"] == approx(fit["quotes"]["market_prices"], abs=1e-5)


@pytest.mark.parametrize("search", ["local", "annealing", "differential_evolution"])
def test_every_search_finds_the_optimum(api, search):
    snapshot = generated_by(api, USUAL["bates"])
    assert snapshot.calibrate("heston", search=search)["errors"]["vol"] == approx(
        snapshot.calibrate("heston")["errors"]["vol"], rel=1e-5
    )


@pytest.mark.parametrize("weights", ["equal", "per_expiry", "spread"])
def test_each_objective_is_least_under_itself(api, weights):
    snapshot = imported(api, {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()})
    fits = {objective: snapshot.calibrate("heston", objective=objective, weights=weights) for objective in OBJECTIVES}
    for objective, fit in fits.items():
        quotes = {name: np.array(column) for name, column in fit["quotes"].items()}
        vols, prices = (quotes[f"model_{name}"] - quotes[f"market_{name}"] for name in ("vols", "prices"))
        misses = (
            vols,
            vols / quotes["market_vols"],
            prices,
            prices / quotes["market_prices"],
            prices / quotes["market_prices"] ** 0.5,
        )
        assert list(fit["errors"].values()) == approx([(quotes["weights"] @ each**2) ** 0.5 for each in misses])
        assert quotes["weights"].sum() == approx(1)
        if weights != "spread":  # those weights change with the objective
            assert min(fits, key=lambda other: fits[other]["errors"][objective]) == objective
        if weights == "per_expiry":
            assert quotes["weights"][quotes["times"] == quotes["times"][0]].sum() == approx(1 / 8)


def test_fixed_bounds_feller_and_filter(api):
    snapshot = generated_by(api, HESTON | {"vol_of_vol": 0.8})
    narrow = {"min_expiry": "3M", "max_moneyness": 1.1}
    fit = snapshot.calibrate("heston", fixed={"rho": -0.6}, bounds={"kappa": [None, 1]}, feller=True, filter=narrow)
    model = fit["model"]
    assert (model["rho"], model["kappa"], fit["active_bounds"]) == (-0.6, approx(1), ["kappa", "feller"])
    assert 1 <= 2 * model["kappa"] * model["theta"] / model["vol_of_vol"] ** 2 < 1 + 1e-6
    assert (min(fit["quotes"]["times"]), max(fit["quotes"]["strikes"])) == (0.5, 110)
    assert snapshot.calibrate("black", fixed={"sigma": 0.3})["model"]["sigma"] == 0.3


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"fixed": {"sigma": 1}}, ["fixed", "sigma"]),
        ({"fixed": {"rho": 3}}, ["fixed", "rho"]),
        ({"bounds": {"rho": [0.5, 0]}}, ["bounds", "rho"]),
        ({"initial": {"kappa": 500}}, ["initial", "kappa"]),
        ({"model": "nig", "feller": True}, ["feller"]),
        ({"model": "nig", "fixed": {"alpha": 1, "beta": 2}}, ["bounds"]),
        ({"weights": "spread"}, ["weights"]),
        ({"filter": {"min_expiry": 5}}, ["filter"]),
    ],
)
def test_bad_requests_are_refused_up_front(api, fx, fields, loc):
    assert api.refused("/v1/calibrations", {"snapshot": fx.id, "model": "heston"} | fields)["errors"][0]["loc"] == loc


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES["spx_2002_fits"]["value"])
def test_the_spx_2002_fits(api, name):
    bounds = {"theta": [1e-4, 1]} if name in ("heston", "bates") else {}
    bounds |= {"jump_intensity": [0, 5]} if name in ("merton", "bates") else {}
    fit, expected = (
        api.snapshot(shared_snapshot("spx-2002")).calibrate(name, objective="price", bounds=bounds),
        FIGURES["spx_2002_fits"]["value"][name],
    )
    assert fit["errors"]["price"] == approx(expected["rmse"], abs=0.005)
    if name in ("black", "nig"):
        assert {key: fit["model"][key] for key in expected["parameters"]} == approx(expected["parameters"], rel=0.01)


def test_the_nts_fit(api):
    request, expected = shared_snapshot("polimi-2008"), FIGURES["nts_fit"]["value"]
    smile = request["quotes"]
    rows = {"type": "chain", "expiries": [1] * 51, "strikes": smile["strikes"], "vols": smile["vols"][0]}
    fit = api.snapshot(market(request["spot"], -np.log(expected["discount"]), 0.04, quotes=rows)).calibrate(
        "nts", objective="price", fixed={"alpha": 1 / 3}
    )
    assert fit["errors"]["price"] == approx(expected["rmse"], abs=1e-6)
    assert {key: fit["model"][key] for key in expected["parameters"]} == approx(expected["parameters"], rel=0.002)


@pytest.mark.parametrize("letters", LETTERS)
@pytest.mark.parametrize("table", ["value", "with_feller_imposed", "expiries_of_165_days_and_more"])
def test_the_dax_optima_and_their_cross_errors(api, table, letters):
    options = {
        "with_feller_imposed": {"feller": True},
        "expiries_of_165_days_and_more": {"filter": {"min_expiry": "165D"}},
    }.get(table, {})
    fit = api.snapshot(shared_snapshot("dax-2002")).calibrate("heston", objective=LETTERS[letters], **options)
    expected = FIGURES["dax_2002_heston"][table][letters]
    assert fit["errors"][LETTERS[letters]] == approx(expected["errors"][letters], rel=0.001)
    assert {key: fit["errors"][name] for key, name in LETTERS.items()} == approx(expected["errors"], rel=0.01)
    assert list(fit["model"].values())[1:] == approx(list(expected["parameters"].values()), rel=0.01)


def test_bates_on_the_dax(api):
    assert (
        104e4 * api.snapshot(shared_snapshot("dax-2002-whole-weeks")).calibrate("bates")["errors"]["vol"] ** 2 <= 38.84
    )


@pytest.mark.slow
def test_heston_and_bates_on_a_full_chain(api):
    snapshot = imported(api, {"spx.csv": shared("markets/chains/cboe_spx_2022-06-10.csv").read_bytes()})
    heston, bates = (snapshot.calibrate(name) for name in ("heston", "bates"))
    assert (heston["converged"], bates["converged"], len(bates["quotes"]["times"])) == (True, True, 8648)
    assert bates["errors"]["vol"] < heston["errors"]["vol"] < 0.05


def poor_fits(result):
    return [each["detail"] for each in result["warnings"] if each["code"] == "poor_fit"]


def sample_chain(api):
    return imported(api, {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()})


@pytest.mark.parametrize(("skew", "warned"), [(0.01, False), (0.02, True)])
def test_a_poor_fit_gives_the_size_and_place_of_its_miss(api, skew, warned):
    """The best flat vol is the mean, 20%, so the root mean square miss is the skew times the root of 1.5."""
    vols = [0.2 + 2 * skew, 0.2, 0.2 - skew, 0.2 - skew]
    grid = {"type": "strike_grid", "expiries": [0.5], "strikes": [80, 95, 110, 125], "vols": [vols]}
    details = poor_fits(api.snapshot(market(quotes=grid)).calibrate("black"))
    assert bool(details) == warned
    for detail in details:
        assert "2.45 vol points" in detail
        assert "0.5 years and strike 80, with 20.0% for 24.0%" in detail


def test_a_vol_inside_its_spread_is_no_miss(api):
    mids = np.array([0.24, 0.2, 0.18, 0.18])
    chain = {"type": "chain", "expiries": [0.5] * 4, "strikes": [80, 95, 110, 125]}
    for half_spread, warned in ((0.005, True), (0.045, False)):
        sides = {"bid_vols": list(mids - half_spread), "ask_vols": list(mids + half_spread)}
        assert bool(poor_fits(api.snapshot(market(quotes=chain | sides)).calibrate("black"))) == warned


@pytest.mark.parametrize("load", [sample_chain, lambda api: api.snapshot(shared_snapshot("dax-2002"))])
def test_good_fits_pass_in_silence(api, load):
    snapshot = load(api)
    for model in ("heston", "bates"):
        for objective in ("vol", "price"):
            assert poor_fits(snapshot.calibrate(model, objective=objective)) == []
    assert poor_fits(snapshot.calibrate("merton"))


@pytest.mark.parametrize(("model", "weights"), [("merton", "equal"), ("heston", "spread")])
def test_a_crash_in_bitcoin_is_fitted_poorly_whatever_the_weights(api, model, weights):
    chain = shared("markets/chains/deribit_btc_eth_2026-02-05.csv").read_bytes()
    assert poor_fits(imported(api, {"deribit.csv": chain}, underlying="BTC").calibrate(model, weights=weights))


def test_a_model_risk_study_names_its_poor_fits(api):
    study = {"models": ["heston", "merton"], "objectives": ["vol"], "instruments": [vanilla(100, "6M")], "paths": 4096}
    (detail,) = poor_fits(api.job("model-risk", snapshot=sample_chain(api).id, **study))
    assert detail.startswith("merton, vol: ")
