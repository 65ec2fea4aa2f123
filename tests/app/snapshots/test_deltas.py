import pytest
from pytest import approx

from tests.support import market, reference, vanilla


@pytest.mark.parametrize("case", reference("fx_delta")["cases"], ids=lambda case: case["name"])
@pytest.mark.parametrize("on_smile", [False, True])
def test_reference_strikes(api, case, on_smile):
    snapshot = api.snapshot(market(case["spot"], case["r_dom"], case["r_for"], case["vol"]))
    common = {"expiry": case["T"]} | ({} if on_smile else {"vol": case["vol"]})
    for kind, expected in case["conventions"].items():
        for atm in ("spot", "forward", "delta_neutral"):
            found = snapshot.ask("strikes", deltas=["atm"], convention={"delta": kind, "atm": atm}, **common)
            assert found["strikes"] == approx([expected[f"atm_{atm}"]], rel=1e-12)
        for row in expected["strikes"]:
            request = common | {"deltas": [row["delta"]], "convention": {"delta": kind}}
            if row["strike"] is not None:
                assert snapshot.ask("strikes", **request)["strikes"] == approx([row["strike"]], rel=1e-10)
                continue
            problem = snapshot.refused("strikes", **request)
            assert problem["code"] == "unreachable_delta"
            if "max_call_delta" in expected:
                assert f"{expected['max_call_delta']:.6f}" in problem["detail"]


@pytest.mark.parametrize(("kind", "call", "put"), [("spot", 30.427244, 28.822823), ("spot_pa", 30.402697, 28.800924)])
def test_spot_deltas_use_the_foreign_discount_factor(api, kind, call, put):
    snapshot = api.snapshot(market(29.855, 0.00826, 0.045))
    for delta, vol, strike in ((0.25, 0.082, call), (-0.25, 0.08, put)):
        found = snapshot.ask("strikes", expiry="92D", deltas=[delta], vol=vol, convention={"delta": kind})
        assert found["strikes"] == approx([strike], abs=5e-7)


def test_one_day_option(api):
    found = api.snapshot(market(0.9943155, vol=0.105125)).ask(
        "strikes", expiry="ON", deltas=["atm"], convention={"delta": "spot"}
    )
    assert (found["time"], found["strikes"]) == (1 / 365, approx([0.99433055], abs=5e-9))


@pytest.mark.parametrize("kind", ["spot", "forward", "spot_pa", "forward_pa"])
def test_a_strike_from_delta_has_that_delta(fx, kind):
    strikes = [{"delta": delta, "convention": {"delta": kind}} for delta in (0.25, -0.1)]
    results = fx.results([vanilla(strikes[0], 0.7), vanilla(strikes[1], 0.7, "put")], greeks=True)
    assert [each["greeks"][f"delta_{kind}"] for each in results] == approx([0.25, -0.1], abs=1e-13)


def test_a_convention_is_never_guessed(api):
    assert api.snapshot(market(vol=0.2)).refused("strikes", expiry=1, deltas=[0.25])["errors"][0]["loc"] == [
        "convention"
    ]
