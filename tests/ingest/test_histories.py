"""Files of past prices and of dividends, sent beside a chain. The numbers are made up."""

from itertools import permutations

import pytest

from app import samples
from tests.ingest.saving import FORMS, text
from tests.support import imported, upload

CHAIN = {"chain.csv": samples.text("small-chain.csv").encode()}  # SMALL at 100 on 2026-03-02
PRICES = [
    ["Date", "Open", "High", "Low", "Close", "Adj Close", "Volume"],
    ["2026-02-26", "97.4", "98.7", "96.3", "97.6", "96.62", "1200"],
    ["2026-02-27", "99.1", "100.4", "98.0", "99.3", "98.31", "1200"],
    ["2026-03-03", "99.1", "102.4", "98.0", "101.3", "101.3", "1200"],
]
HISTORY = {"dates": ["2026-02-26", "2026-02-27"], "closes": [97.6, 99.3], "highs": [98.7, 100.4], "lows": [96.3, 98.0]}
DIVIDENDS = [["Date", "Dividends"], ["2026-02-25", "0.4"], ["2026-05-07", "0.45"]]
GONE, COMING = [{"ex_date": "2026-02-25", "cash": 0.4}], [{"ex_date": "2026-05-07", "cash": 0.45}]


def request(api, files, **query):
    return api.get(f"{imported(api, CHAIN | files, **query).path}/input").json()


@pytest.mark.parametrize("form", FORMS)
def test_how_the_files_were_saved_makes_no_difference(api, form):
    made = request(api, {"a": FORMS[form](PRICES), "b": FORMS[form](DIVIDENDS)})
    assert (made["history"], made["dividends"]) == (HISTORY | {"dividends": GONE}, COMING)


def test_the_order_of_files_makes_no_difference_and_each_is_reported(api):
    files = CHAIN | {"a.csv": text(PRICES), "b.csv": text(DIVIDENDS), "c.csv": text(PRICES[:2])}
    answers = [imported(api, dict(order)).answer for order in permutations(files.items())]
    inferred = answers[0]["inferred"]
    assert len({answer["id"] for answer in answers}) == 1
    assert inferred["history"]["value"] == "2 day(s), 2026-02-26 to 2026-02-27"
    assert inferred["dividends"]["value"] == "1 to come, 1 gone ex"
    assert "1 of prices after as_of" in inferred["rows_left_out"]["reason"]


@pytest.mark.parametrize(
    "data",
    [
        "Date, Close/Last, Volume, High, Low\n02/27/2026, $99.3, 1, $100.40, $98\n02/26/2026, $97.6, 1, $98.70, $96.3",
        "Price,Close,Close,High,High,Low,Low\nTicker,BIG,SMALL,BIG,SMALL,BIG,SMALL\nDate,,,,,,\n"
        "2026-02-26,5,97.6,6,98.7,4,96.3\n2026-02-27,5,99.3,6,100.4,4,98",
        "symbol,date,close,high,low\nBIG,2026-02-26,5,6,4\nSMALL,2026-02-26,97.6,98.7,96.3\nSMALL,2026-02-27,99.3,100.4,98",
        "Datum;Schlusskurs;Hoch;Tief\n25.02.2026;null;null;null\n26.02.2026;97,6;98,7;96,3\n27.02.2026;99,3;100,4;98",
        "Date,High,Low,Close Close price adjusted for splits.,Adj Close\n"
        '"Feb 27, 2026",100.4,98,99.3,9\n"Feb 27, 2026",0.2 Dividend\n"Feb 26, 2026",98.7,96.3,97.6,9',
        "Date,High,Low,Close,Adj Close,Dividends,Stock Splits\n2026-02-25 00:00:00+09:00,99,97,98,98,0,0\n"
        "2026-02-26 00:00:00+09:00,98.7,96.3,97.6,97.6,0,2\n2026-02-27 00:00:00+09:00,100.4,98,99.3,99.3,0,0",
    ],
)
def test_other_layouts_of_prices(api, data):
    assert request(api, {"past.csv": data.encode()})["history"] == HISTORY


def test_columns_names_the_close_without_touching_the_chain(api):
    made = request(api, {"past.csv": b"When,SMALL\n2026-02-27,99.3"}, columns="date:When,close:SMALL,as_of:date")
    assert made["history"] == {"dates": ["2026-02-27"], "closes": [99.3]}


def test_a_day_that_has_not_closed_is_left_out(api):
    files = {"past.csv": b"Date,Close\n2026-02-27,99.3\n2026-03-02,100.5"}
    assert request(api, files, as_of="2026-03-02T11:00:00-05:00")["history"]["closes"] == [99.3]
    assert request(api, files, as_of="2026-03-02T16:00:00-05:00")["history"]["closes"] == [99.3, 100.5]


def test_dividends_are_dated_by_their_ex_date_and_a_special_is_added(api):
    rows = "Payment Date,Ex/EFF Date,Type,Cash Amount\n5/21/26,5/7/26,Cash,$0.35\n5/21/26,5/7/26,Special,$0.10"
    assert request(api, {"d.csv": f"{rows}\nN/A,04/01/2026,Stock,2".encode()})["dividends"] == COMING


@pytest.mark.parametrize(
    ("data", "query", "parameter"),
    [
        ("Date,Adj Close\n2026-02-27,99.3", {}, "columns"),
        ("Date,Close,Dividends,Stock Splits\n2026-02-26,97.20714,0,0\n2026-02-27,99.3,0.4,0", {}, "columns"),
        ("Date,Close\n2026-02-27,9930", {}, "columns"),
        ("Date,Close\n02/03/2026,99.3", {}, "date_order"),
        ("Date,Close\n2026-02-27 10:00,99.3\n2026-02-27 11:00,99.4", {}, "files"),
        ("Symbol,Date,Close\nQQQ,2026-02-27,99.3", {"underlying": "SPY"}, "underlying"),
        ("Date,Dividends\n2026-05-07,1.5%", {}, "dividends"),
        ("Date,Dividends\n2026-05-07,0.45", {"dividends": "2026-05-07:0.5"}, "dividends"),
        ("Date,Dividends\n2026-05-07,0.45", {"dividends": "2026-05-08:0.45"}, "dividends"),
        ("Date,Dividends\n2026-02-25,0.4", {"dividends": "2026-02-25:0.5"}, "dividends"),
        ("Date,Dividends\n2026-05-07,0.45", {"dividends": '[{"cash":1},3]'}, "dividends"),
    ],
)
def test_what_is_in_doubt_is_refused(api, data, query, parameter):
    response = upload(api, CHAIN | {"past.csv": data.encode()}, **query)
    assert response.status_code == 422
    assert parameter in response.json()["errors"][0]["loc"]


def test_files_that_disagree_or_come_alone_are_refused(api):
    other = {"a.csv": text(PRICES), "b.csv": b"Date,Close\n2026-02-27,99.4"}
    assert "another file" in upload(api, CHAIN | other).text
    assert "beside a file of quotes" in upload(api, other).text


def test_the_parameter_adds_to_the_files_dividends(api):
    made = request(api, {"d.csv": text(DIVIDENDS)}, dividends="2026-08-06:0.5,2026-05-07:0.45")
    assert made["dividends"] == [*COMING, {"ex_date": "2026-08-06", "cash": 0.5}]


def test_the_files_join_what_is_followed(api):
    first = {"past.csv": b"Date,Close\n2026-02-25,98\n2026-02-26,97"}
    earlier = imported(api, CHAIN | first, as_of="2026-02-27", dividends="2026-05-07:0.45").answer["id"]
    made = request(api, {"a.csv": text(PRICES), "b.csv": text(DIVIDENDS[:2])}, follows=earlier)
    assert (made["history"]["closes"], made["history"]["dividends"]) == ([98, 97.6, 99.3], GONE)
    assert made["dividends"] == COMING
