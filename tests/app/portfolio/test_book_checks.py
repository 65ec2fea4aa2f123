"""A book is checked when it is posted, and its jobs build few markets in the request."""

import pytest

from app.store.connection import connect
from tests.books import Book, day, on, skewed
from tests.support import barrier, european, touch, upload, vanilla


def script(*events, **fields):
    return {"type": "script", "expiry": day(90), "events": list(events)} | fields


@pytest.mark.parametrize(
    ("instrument", "code", "field"),
    [
        (script({"do": [{"pay": "max(S - "}]}), "invalid", "events"),
        (script({"do": [{"pay": "S * unknown"}]}), "invalid", "events"),
        (script({"do": [{"set": "x"}]}), "invalid", "events"),
        (script(*[{"dates": 250, "do": [{"pay": "S"}]}] * 1000, expiry=day(399)), "limit", None),
        (european("S +* 2", day(90)), "invalid", "payoff"),
        (touch("no_touch", day(90), lower=110, upper=90), "invalid", None),
        (barrier("up_and_out", 120, 100, day(90), monitoring=[day(30), day(120)]), "invalid", "monitoring"),
        (vanilla(100, day(90), type="asian", fixings=[day(60), day(30)]), "invalid", "fixings"),
    ],
)
def test_an_instrument_that_no_market_could_price_is_refused(api, instrument, code, field):
    api.snapshot(skewed("CHECKED"))
    refusal = api.refused("/v1/books", {"name": "bad", "positions": on("CHECKED", [vanilla(100, day(9)), instrument])})
    loc = refusal["errors"][0]["loc"]
    assert (refusal["code"], loc[:3]) == (code, ["positions", 1, "instrument"])
    assert field is None or loc[3] == field


def test_a_books_scripts_have_a_limit_on_their_dates_together(api):
    positions = on("CHECKED", [script(*[{"dates": 250, "do": [{"pay": "S"}]}] * 100, expiry=day(399))] * 81)
    assert api.refused("/v1/books", {"name": "long", "positions": positions})["code"] == "limit"


def test_a_blotters_cell_that_nests_deeply_is_refused_in_words(api):
    blotter = f"underlying,type,strike,expiry,quantity,quanto\nCHECKED,call,100,2026-06-19,1,{'[' * 300}{']' * 300}\n"
    answer = upload(api, {"deep.csv": blotter.encode()}, "books/import")
    assert (answer.status_code, "quanto" in answer.json()["detail"]) == (422, True)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["scenarios", "explain"])
def test_a_job_on_many_cold_markets_builds_few_in_its_request(server, api, route):
    names = [f"COLD {route} {number}" for number in range(80)]
    ids = {name: api.snapshot(skewed(name)).id for name in names}
    book, redis = Book(api, [on(name, [vanilla(100, day(30))])[0] for name in names]), connect(server.store_url)
    redis.delete(*redis.keys("skewd:market:*"))
    before = server.metric("skewd_builds_total")
    result = book.job(route, **{"from" if route == "explain" else "snapshots": ids})
    assert result["unpriced"] == []
    assert server.metric("skewd_builds_total") - before <= 8
