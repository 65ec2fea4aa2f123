"""The view of a book."""

import csv
import io

import pytest
from playwright.sync_api import expect

from tests.accounts import Account, cash, dealt, future, on_day, shares
from tests.books import day
from tests.page.desk import MARKUP, shows, store_broker_quotes, store_chain
from tests.support import vanilla

pytestmark = pytest.mark.slow

FORMULAS = ['=HYPERLINK("x","a,b")', "-2+3", "a;@SUM(1)"]
PANELS = ("totals", "blotter", "ladder", "vegas", "explain")


def test_a_book_has_live_totals_a_ladder_vegas_explained_profit_and_an_export(desk, api):
    close = store_chain(api, MARKUP)
    store_broker_quotes(api, "AUDNZD")
    held = [
        (FORMULAS[0], MARKUP, vanilla(105, "6M", notional=1000)),
        (FORMULAS[1], MARKUP, vanilla(90, "1Y", "put", notional=-700)),
        (FORMULAS[2], "AUDNZD", vanilla({"delta": 0.25}, "6M", notional=1e6)),
        (MARKUP, "PAGE-NO-MARKET", vanilla(1, "2026-09-18")),
    ]
    positions = [{"id": name, "underlying": on, "instrument": terms} for name, on, terms in held]
    book = api.ok("/v1/books", {"name": MARKUP, "positions": positions})["id"]
    close.ask("ticks", spot=99, as_of="2026-03-03")
    store_chain(api, MARKUP)  # posted again, the close is no longer the oldest
    for spot in (100.5, 101):
        close.ask("ticks", spot=spot, as_of="2026-03-03")
    desk.open("book", book=book, total=MARKUP)
    desk.settled(*PANELS)
    before = desk.rows("totals")[MARKUP]["Value"]

    close.ask("ticks", spot=102, as_of="2026-03-03")
    expect(desk["#totals [aria-current]"]).not_to_contain_text(before)
    live = desk.rows("totals")[MARKUP]
    risk = api.job(f"books/{book}/risk", vegas="expiry")
    total = risk["totals"][MARKUP]
    assert shows(live["Value"], total["price"])
    assert shows(live["Theta"], total["greeks"]["theta"] / 365)
    expect(desk.figure("explain", "To value")).to_have_text(live["Value"])

    desk.page.reload()
    desk.settled(*PANELS)
    assert desk.has_no_markup()
    assert shows(desk.rows("blotter")[FORMULAS[1]]["Value"], risk["positions"][1]["price"])
    assert desk["#blotter tbody tr"].last.locator(".flag").count() == 1
    assert desk["#totals tr:has-text('PAGE-NO-MARKET') .flag"].count() == 1
    profits = api.job(f"books/{book}/scenarios", spot_shifts=[-0.05], vol_shifts=[0.02])["profits"][MARKUP]
    assert desk.traces("ladder")[None]["z"][-1][0] == pytest.approx(profits[0][0][0])
    assert desk.traces("vegas")["vega"]["y"] == pytest.approx([each / 100 for each in total["vegas"]])
    explained = api.job(f"books/{book}/explain", **{"from": {MARKUP: close.id}})["totals"][MARKUP]
    assert desk.traces("explain")[None]["y"] == pytest.approx([*explained["steps"].values(), explained["profit"]])

    with desk.page.expect_download() as download:
        desk.press("Export CSV")
    rows = list(csv.DictReader(io.StringIO(download.value.path().read_text("utf-8-sig"))))
    assert [row["id"] for row in rows] == [f"'{FORMULAS[0]}", "'-2+3", "a;'@SUM(1)", MARKUP]
    assert [float(row["price"]) for row in rows[:3]] == [each["price"] for each in risk["positions"][:3]]
    assert (rows[1]["notional"], rows[3]["price"], rows[3]["state"]) == ("-700", "", "not priced")

    desk["#totals tr:has-text('AUDNZD')"].click()
    desk["[name=by]"].select_option("broker")
    expect(desk["#vegas .legend"]).to_contain_text("rr25")
    desk.expect_to_fit(400)


def test_a_dropped_blotter_is_shown_as_read_before_it_is_stored(desk, api):
    snapshot = store_chain(api, "PAGEBLOTTER")
    desk.open("book", book="no such book")
    expect(desk["#books .error"]).to_contain_text("there is no book")
    assert desk.was_refused(404)
    desk.drop("dropped.csv", "Trade,Underlying,Type,Strike,Expiry,Quantity\nT1,PAGEBLOTTER,Put,95,2026-09-18,200\n")
    expect(desk["#books table"]).to_contain_text("on PAGEBLOTTER")
    assert api.get("/v1/books/latest:dropped").status_code == 404
    desk.press("Store")
    desk.settled("blotter")
    [price] = snapshot.prices([vanilla(95, "2026-09-18", "put", notional=200)])
    assert shows(desk.rows("blotter")["T1"]["Value"], price)


def test_an_account_with_shares_a_future_and_cash_is_shown(desk, api):
    api.snapshot(on_day("PAGE-ACCOUNT", 0, 100))
    held = [dealt("PAGE-ACCOUNT", each, day(0), 99) for each in (shares(30), future(-10), vanilla(100, day(90)))]
    account = Account(api, [*held, cash(250, "USD")], currency="USD")
    desk.open("book", book=account.trade(cash(50, "USD"))["id"], total="PAGE-ACCOUNT")
    desk.settled(*PANELS)
    totals = desk.rows("totals")
    assert shows(totals["cash in USD"]["Value"], 300)
    assert shows(totals["PAGE-ACCOUNT"]["Delta"], account.risk()["totals"]["PAGE-ACCOUNT"]["greeks"]["delta"])


def test_chart_labels_stay_text(desk, api):
    store_chain(api, MARKUP)
    quanto = {"rate": 0.01, "vol": 0.1, "correlation": 0.3}
    desk.open("pricer", underlying=MARKUP, legs=[vanilla(100, "3M"), vanilla(100, "3M", quanto=quanto)])
    expect(desk["#value .legendtext"].first).to_have_text(MARKUP)
    assert desk.has_no_markup()
    assert "unconverted" in desk["#prices tr:has-text('Total') .flag"].get_attribute("title")


@pytest.mark.parametrize("name", ["__proto__", "constructor"])
def test_an_underlying_may_have_a_name_that_javascript_objects_inherit(desk, api, name):
    store_chain(api, name)
    book = api.ok("/v1/books", {"name": name, "positions": [{"underlying": name, "instrument": vanilla(105, "6M")}]})
    desk.open("book", book=book["id"], total=name)
    desk.settled("totals", "blotter", "ladder", "vegas")


def test_the_frame_shows_a_sign_of_life_before_anything_has_loaded(desk):
    desk.page.route("**/openapi.json", lambda route: None)  # which is never answered
    desk.open("book")
    expect(desk["main .loading"]).to_have_text("Loading…")
    expect(desk["header nav a"]).to_have_count(4)
