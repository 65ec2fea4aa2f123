"""One total in one currency: rates, cash greeks, groups, currency deltas and the `fx` step."""

import pytest
from pytest import approx

from app.api.books.responses import BookRiskOut, ExplainOut, ScenariosOut
from tests.accounts import Account, cash, codes, dealt, future, on_day, shares, unique
from tests.books import QUANTO, day, following
from tests.support import Snapshot, market, vanilla


def pair(api, name, spot, offset=0):
    return api.snapshot(market(spot, 0.02, 0.01, vol=0.1, underlying=name, as_of=day(offset)))


@pytest.fixture
def two(api):
    """An account in a dollar share and a Swedish one."""
    names = unique("US"), unique("SE")
    snapshots = [
        api.snapshot(on_day(name, 0, 100, currency=each)) for name, each in zip(names, ("USD", "SEK"), strict=True)
    ]
    positions = [
        dealt(names[0], vanilla(105, day(120), notional=-300), day(-1), 4, tags={"desk": "a"}),
        dealt(names[1], vanilla(95, day(150), "put", notional=2000), day(-1), 3, tags={"desk": "b"}),
        dealt(names[1], shares(500), day(-1), 90, fees=10, tags={"desk": "a"}),
        cash(7000, "SEK"),
    ]
    return Account(api, positions, currency="USD"), *snapshots


def test_a_rate_comes_from_the_request_or_a_pair_either_way_round_or_through_the_dollar(api):
    account = Account(api, [cash(1000, "NOK")])
    problem = account.refused("risk", currency="ZAR")
    assert (problem["code"], problem["data"], "NOKZAR" in problem["detail"]) == (
        "missing_rate",
        {"pair": "NOKZAR"},
        True,
    )
    earlier, _, _ = pair(api, "USDNOK", 8), pair(api, "USDNOK", 10), pair(api, "USD/ZAR", 18)
    assert account.risk(currency="USD")["total"]["price"] == approx(100)
    assert account.risk(earlier, currency="USD")["total"]["price"] == approx(125)
    assert account.risk(currency="ZAR")["total"]["price"] == approx(1800)
    result = account.risk(currency="ZAR", fx_rates={"ZARNOK": 0.5})
    assert (result["total"]["price"], result["fx_rates"], result["currency_deltas"]) == (
        2000,
        {"NOKZAR": 2},
        {"NOK": 1000},
    )


def test_what_needs_a_currency_or_cannot_be_converted_is_refused(api):
    name = unique("Q")
    api.snapshot(market(vol=0.2, underlying=name))
    account = Account(api, [{"underlying": name, "instrument": vanilla(100, day(90), quanto=QUANTO)}])
    assert "total" not in account.risk()
    contradictory = {"currency": "USD", "fx_rates": {"EURUSD": 1.2, "USDEUR": 0.5}}
    assert "disagree" in Account(api, [cash(1, "EUR")]).refused("risk", **contradictory)["detail"]
    assert account.refused("risk", group_by="desk")["errors"][0]["loc"] == ["group_by"]
    assert "quanto" in account.refused("risk", currency="USD")["detail"]
    account.trade(
        {"underlying": name, "instrument": vanilla(100, day(90), quanto=QUANTO), "currency": "CHF"}, cancel=[0]
    )
    result = account.risk(currency="USD", fx_rates={"USDCHF": 0.8})
    assert result["total"]["price"] == approx(result["totals"][f"{name} in CHF"]["price"] / 0.8)
    assert codes(result) == ["currency_assumed"]
    assert api.refused("/v1/snapshots", market(underlying="EURUSD", currency="EUR"))["errors"][0]["loc"] == ["currency"]


def test_cash_greeks_agree_with_posting_the_markets_again(api, two):
    account, *snapshots = two
    rates = {"fx_rates": {"USDSEK": 10}}
    greeks = account.risk(*snapshots, **rates)["total"]["cash_greeks"]
    bodies = [api.get(f"{each.path}/input").json() for each in snapshots]

    def worth(spot=100, lift=0.0):
        vols = [[vol + lift for vol in row] for row in bodies[0]["quotes"]["vols"]]
        moved = [api.snapshot(body | {"spot": spot, "quotes": body["quotes"] | {"vols": vols}}) for body in bodies]
        return account.risk(*moved, **rates)["total"]["price"]

    down, middle, up = worth(99.9), worth(), worth(100.1)
    assert greeks["delta"] == approx((up - down) / 0.002, rel=2e-3)
    assert greeks["gamma"] == approx((up + down - 2 * middle) / 0.001**2 / 100, rel=2e-2)
    assert greeks["vega"] == approx((worth(lift=0.001) - worth(lift=-0.001)) * 5, rel=1e-2)
    assert greeks["theta"] == approx(
        account.job("scenarios", *snapshots, days=[1], **rates)["total"][0][0][0], rel=2e-2
    )


def test_groups_add_up_on_every_route(api, two):
    account, *snapshots = two
    fields = {"fx_rates": {"USDSEK": 10}, "group_by": "desk"}
    risk = account.risk(*snapshots, **fields)
    assert {tag: each["positions"] for tag, each in risk["groups"].items()} == {"": 1, "a": 2, "b": 1}
    assert risk["groups"]["b"]["pnl"] == approx(risk["positions"][1]["pnl"] / 10)
    assert sum(each["price"] for each in risk["groups"].values()) == approx(risk["total"]["price"])
    BookRiskOut.model_validate(risk)
    ladder = account.job("scenarios", *snapshots, spot_shifts=[0.05], **fields)
    ticked = [Snapshot(api, api.ok(f"{each.path}/ticks", {"spot": 105})) for each in snapshots]
    explained, after = account.explain(snapshots, ticked, **fields), account.risk(*ticked, **fields)
    ScenariosOut.model_validate(ladder)
    ExplainOut.model_validate(explained)
    for tag, group in risk["groups"].items():
        change = approx(after["groups"][tag]["price"] - group["price"], abs=1e-8)
        assert (ladder["groups"][tag][0][0][0], explained["groups"][tag]["profit"]) == (change, change)
    with following(api, account.path, fx_rates="USDSEK:10", group_by="desk", limit=1) as events:
        (event,) = events
    for name in ("total", "groups", "currency_deltas", "totals"):
        assert event[name] == after[name]


def test_the_fx_step_is_what_the_move_in_the_rate_adds_to_the_pnl(api, two):
    account, *snapshots = two
    start, end = [*snapshots, pair(api, "USDSEK", 10)], [*snapshots, pair(api, "USDSEK", 8)]
    before, after = account.risk(*start), account.risk(*end)
    total = account.explain(start, end)["total"]
    assert total["steps"]["fx"] == total["profit"] == approx(before["currency_deltas"]["SEK"] * (1 / 8 - 1 / 10))
    assert total["profit"] == approx(after["total"]["pnl"] - before["total"]["pnl"] + 7000 * (1 / 8 - 1 / 10))
    assert (total["from_price"], total["to_price"]) == approx((before["total"]["price"], after["total"]["price"]))
    given = account.explain(snapshots, snapshots, from_fx_rates={"USDSEK": 10}, fx_rates={"USDSEK": 8})
    assert given["total"] == total
    assert "fx_rate_held" in codes(account.explain(snapshots, snapshots))


def test_a_stream_follows_a_rate_that_is_not_in_the_book_and_new_trades(api):
    account = Account(api, [cash(1000, "PLN")], currency="USD")
    assert api.get(f"{account.path}/events", params={"currency": "THB"}).json()["code"] == "missing_rate"
    pair(api, "USDPLN", 4)
    with following(api, account.path) as events:
        assert next(events)["total"]["price"] == 250
        pair(api, "USDPLN", 5)
        assert next(events)["total"]["price"] == 200
        account.trade(cash(50, "USD"))
        assert next(events)["total"]["price"] == 250


def test_a_book_in_coin_is_flat_when_it_holds_coins_and_its_ladder_moves_the_rate(api):
    coin = api.snapshot(market(2000, vol=0.7, underlying="ETH"))
    positions = [
        {"underlying": "ETH", "instrument": each} for each in (shares(3), future(4000, strike=1600, inverse=True))
    ]
    account = Account(api, positions, currency="ETH")
    risk = account.risk(coin)
    assert (risk["total"]["price"], codes(risk)) == (approx(3.5), ["currency_assumed"])
    assert risk["currency_deltas"] == approx({"ETH": 5.5, "USD": -4000})
    assert account.job("scenarios", coin, spot_shifts=[-0.5, 1])["total"] == [[approx([-2, 1])]]


def test_a_worst_ofs_delta_adds_to_that_assets_other_delta(api, two):
    _, first, second = two
    names = [each.answer["underlying"] for each in (first, second)]
    note = {"type": "autocallable", "dates": [day(90), day(180)], "initial": 100, "coupon": 0.02, "knock_in_level": 0.9}
    worst_of = {
        "underlying": names[0],
        "assets": dict(zip("AB", names, strict=True)),
        "correlation": 0.5,
        "paths": 2000,
    }
    account = Account(
        api, [worst_of | {"instrument": note | {"notional": 1e5}}, {"underlying": names[1], "instrument": shares(-40)}]
    )
    apart = account.risk()["totals"]
    result = account.risk(currency="USD", fx_rates={"USDSEK": 10})
    in_dollars = apart[f"{names[1]} in the currency of {names[0]}"]["greeks"]["delta"]
    assert list(result["totals"]) == names
    assert result["totals"][names[1]]["greeks"]["delta"] == approx(10 * in_dollars - 40)
    assert result["total"]["cash_greeks"]["delta"] == approx(
        100 * (apart[names[0]]["greeks"]["delta"] + in_dollars - 4)
    )
