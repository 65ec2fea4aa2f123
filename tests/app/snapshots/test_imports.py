import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from app.ingest.options import Options
from app.ingest.snapshots import snapshot_request
from app.problems import Problem
from engine.errors import EngineError
from tests import layouts
from tests.ingest.saving import FORMS, text
from tests.layouts import EXPIRIES, SPOT, TODAY
from tests.support import imported, shared, shared_snapshot, upload

DATED, NAMED = {"as_of": f"{TODAY}"}, {"underlying": "ABC"}
LAYOUTS = {
    "plain": ({"a.csv": layouts.plain()}, {}),
    "cboe_old": ({"a.csv": layouts.cboe_old()}, {}),
    "cboe_new": ({"a.csv": layouts.cboe_new()}, {}),
    "yfinance": ({"a.csv": layouts.yfinance()}, DATED),
    "deribit": ({"a.csv": layouts.deribit()}, {"underlying": "ETH"}),
    "nse": ({f"option-chain-ED-NIFTY-{each:%d-%b-%Y}.csv": layouts.nse(each) for each in EXPIRIES}, DATED),
    "vendor": ({"a.csv": layouts.vendor()}, {}),
    "prefixed": ({"a.csv": layouts.prefixed()}, NAMED),
    "bid_ask_vols": ({"spx.csv": layouts.bid_ask_vols()}, {}),
    "matrix": ({"bid.csv": layouts.matrix(-0.002), "ask.csv": layouts.matrix(0.002)}, NAMED),
    "upright_matrix": ({"a.csv": layouts.upright_matrix()}, NAMED | DATED | {"spot": SPOT, "rate": 0.02}),
    "fx": ({"eurusd.csv": layouts.fx_table()}, DATED | {"spot": 1.1, "rate": 0.04, "asset_yield": 0.02}),
}


def load(api, layout, form=text, **changes):
    files, parameters = LAYOUTS[layout]
    return imported(api, {name: form(rows) for name, rows in files.items()}, **parameters | changes)


@pytest.mark.parametrize("layout", [each for each in LAYOUTS if each != "fx"])
def test_each_layout_gives_the_market_it_was_made_from(api, layout):
    snapshot = load(api, layout)
    assert snapshot.answer["as_of"][:10] == f"{TODAY}"
    assert snapshot.answer["times"] == approx([layouts.years(each) for each in EXPIRIES], abs=1e-3)
    assert snapshot.answer["forwards"] == approx([layouts.forward(each) for each in EXPIRIES], rel=1e-4)
    for time in snapshot.answer["times"]:
        assert snapshot.ask("vols", expiry=time, strikes=[950, 1050])["vols"] == approx(
            [layouts.vol(950), layouts.vol(1050)], abs=1.5e-3
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_way_of_saving_gives_the_same_snapshot(api, layout):
    clean = load(api, layout).id
    assert [name for name, form in FORMS.items() if load(api, layout, form).id != clean] == []


def test_the_answer_says_what_was_inferred_and_assumed(api):
    weekend = load(api, "cboe_new").answer["inferred"]
    assert (weekend["as_of"]["value"], weekend["spot"]["value"]) == ("2026-01-15T16:00:00-05:00", SPOT)
    assert load(api, "deribit").answer["inferred"]["premium"]["value"] == "asset"
    assert "spot" in load(api, "vendor").answer["warnings"][0]["detail"]
    assert load(api, "vendor", spot=999).answer["spot"] == 999


def test_an_fx_table(api):
    snapshot = load(api, "fx", strangle_type="smile")
    quotes = api.get(f"{snapshot.path}/input").json()["quotes"]
    assert (quotes["atm"], quotes["wings"][1]) == (
        [0.072, 0.079],
        {"delta": 0.1, "risk_reversals": [-0.0073, -0.014], "strangles": [0.0058, 0.0094]},
    )
    by_delta = text([["Tenor", "25P", "ATM", "25C"], ["1Y", "8.555", "7.9", "7.805"]])
    other = imported(api, {"eurusd.csv": by_delta}, **LAYOUTS["fx"][1])
    assert other.quotes()["strikes"] == approx(snapshot.quotes()["strikes"][6:9], rel=1e-13)


def test_clarks_table_is_his_snapshot(api):
    request, data = shared_snapshot("eurusd-broker"), shared("markets/fx-quotes/clark_eurusd.csv").read_bytes()
    snapshot = imported(
        api, {"clark_eurusd.csv": data}, as_of="2008-12-15", spot=1.3465, rate=0.0294, asset_yield=0.0346
    )
    found = api.get(f"{snapshot.path}/input").json()["quotes"]
    assert all(found[name] == request["quotes"][name] for name in ("atm", "wings", "strangle_type"))


def changed(row, column, value):
    rows = layouts.plain()
    rows[row][column] = value
    return text(rows)


EITHER_WAY = text([["expiry", "strike", "iv"], ["03/04/2026", "100", "0.2"]])
GROUPED = b"tenor;strike;iv\n1Y;1.100;20\n"
GIVEN = NAMED | DATED | {"spot": 100}


@pytest.mark.parametrize(
    ("data", "parameters", "name", "settles"),
    [
        (text(layouts.deribit()), {}, "underlying", "BTC"),
        (text(layouts.yfinance()), {}, "as_of", f"{TODAY}"),
        (changed(3, 0, "2026-01-14"), {}, "as_of", f"{TODAY}"),
        (text(layouts.prefixed()), {}, "underlying", "ABC"),
        (EITHER_WAY, GIVEN, "date_order", "dmy"),
        (GROUPED, GIVEN | {"spot": 1000}, "decimal", "comma"),
        (b"expiry,strike,iv\n1Y,100,0.2\n", NAMED | DATED, "spot", 100),
        (b"strike,iv\n100,0.2\n", GIVEN, "expiry", "1Y"),
        (b"expiry,strike,price\n1Y,100,8\n", GIVEN | {"rate": 0}, "right", "call"),
        (b"expiry,strike,call\n1Y,100,8\n", GIVEN, "rate", 0.01),
    ],
)
def test_what_is_missing_or_ambiguous_names_its_parameter(api, data, parameters, name, settles):
    problem = upload(api, {"a.csv": data}, **parameters).json()
    assert (problem["status"], problem["errors"][0]["loc"]) == (422, [name])
    assert upload(api, {"a.csv": data}, **parameters, **{name: settles}).is_success


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (changed(4, 6, "1.2.3"), "row 5: '1.2.3' under 'Bid'"),
        (changed(1, 5, "straddle"), "row 2"),
        (changed(1, 2, "#REF!"), "row 2"),
        (changed(2, 3, "Mar-26"), "row 3"),
        (changed(2, 4, ""), "no strike"),
        (text(layouts.plain()).replace(b",1050,", b",1,050,"), "unquoted"),
        (text(layouts.vendor()).replace(b",900,", b",905,"), "the symbol"),
        (b"", "empty"),
        (b"name,age\nAda,36\n", "no header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "neither text"),
        (b"PK\x03\x04 broken", "workbook"),
    ],
    ids=range(11),
)
def test_a_bad_file_says_where(api, data, words):
    response = api.post("/v1/snapshots/import", content=data)
    assert (response.status_code, words in response.json()["detail"]) == (422, True), response.text


ODD_CELLS = st.sampled_from(
    [
        "",
        "-",
        "0",
        "-1",
        "1e999",
        "9" * 30,
        "nan",
        "1,5",
        "ON",
        "999Y",
        "0001-01-01",
        "13/13/13",
        "Strike",
        "Bid",
        "ATM",
        '"',
        "99999",
        "1 Jan 2026 25:00",
        "²",
    ]
)


@settings(max_examples=300)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 17), ODD_CELLS | st.text(max_size=6)), max_size=4),
    st.integers(0, 3000),
)
def test_a_damaged_file_is_read_or_refused(layout, edits, length):
    files, parameters = LAYOUTS[layout]
    damaged = []
    for name, rows in files.items():
        rows = [list(row) or [""] for row in rows]
        for row, column, value in edits:
            rows[row % len(rows)][column % len(rows[row % len(rows)])] = value
        damaged.append((name, text(rows)[: length or None]))
    options = Options(**parameters | ({"as_of": TODAY} if "as_of" in parameters else {}))
    try:
        request, _ = snapshot_request(damaged, options)
    except (EngineError, Problem) as error:
        assert error.detail
    else:
        assert request["quotes"]["expiries"]
