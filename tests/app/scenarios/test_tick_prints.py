"""A tick that moves `as_of` forward is a real print, which barriers and lookbacks remember."""

import pytest
from pytest import approx

from tests.books import Book, on
from tests.crossed import Features, day
from tests.support import Snapshot, barrier, sample, touch

FEED = Features(is_timestamped=True)


def at(hour, offset=0):
    return f"{day(offset)}T{hour:02}:00:00Z"


def ticked(snapshot, *ticks):
    for tick in ticks:
        snapshot = Snapshot(snapshot.api, snapshot.api.ok(f"{snapshot.path}/ticks", tick))
    return snapshot


def prints(*prices, first_hour=12):
    return [{"as_of": at(hour), "spot": price} for hour, price in enumerate(prices, first_hour)]


def knock_out(level=95, expiry=None, **fields):
    return barrier("down_and_out", level, 110, expiry or day(32), "put", **{"start": day(0)} | fields)


def state(snapshot, instrument):
    return snapshot.results([instrument])[0]["state"]


@pytest.fixture
def base(api):
    return api.snapshot(FEED.request("PRINTS"))


def test_a_hit_outlasts_later_ticks_days_what_ifs_and_reposting(api, base):
    quotes = {"type": "strike_grid", "expiries": [day(32)], "strikes": [100], "vols": [[FEED.vol(100, 32)]]}
    snapshot = ticked(base, *prints(94, 99))
    later = [{"spot": 103}, {"as_of": at(9, 1), "spot": 101}, {"as_of": at(9, 7)}]
    for tick in [*later, *({"quotes": quotes, "spot": 100 + step / 10} for step in range(18))]:
        snapshot = ticked(snapshot, tick)
        assert (state(snapshot, knock_out()), state(snapshot, knock_out(93))) == ("knocked_out", "alive")
    assert api.snapshot(api.get(f"{snapshot.path}/input").json()).id == snapshot.id


def test_a_hit_outlasts_a_tick_of_delta_quotes_on_a_daily_feed(api):
    request = sample("fx-delta-grid")
    no_touch = touch("no_touch", "2018-06-01", lower=1.45, start=request["as_of"])
    ticks = {"as_of": "2018-02-12", "spot": 1.44}, {"as_of": "2018-02-13", "spot": 1.5, "quotes": request["quotes"]}
    assert state(ticked(api.snapshot(request), *ticks), no_touch) == "touched"


def test_a_what_if_is_forgotten(base):
    for first in ([], prints(99)):
        assert state(ticked(base, *first, {"spot": 94}, {"as_of": at(15), "spot": 99}), knock_out()) == "alive"
    assert ticked(base, {"spot": 94}, {"spot": 100}).id == base.id


def test_the_posted_spot_and_a_second_tick_of_one_second_are_prints(api, base):
    assert state(ticked(api.snapshot(FEED.request(spot=94)), *prints(99)), knock_out()) == "knocked_out"
    assert state(ticked(base, *prints(99), *prints(94), *prints(98)), knock_out()) == "knocked_out"


def test_only_extremes_are_stored(api, base):
    snapshot = ticked(
        base, *({"as_of": f"{day(0)}T12:{minute:02}:00Z", "spot": 97 + minute % 7} for minute in range(40))
    )
    (step,) = api.get(f"{snapshot.path}/input").json()["ticks"]
    assert sorted(each["price"] for each in step["prints"]) == [97, 103]


def test_a_print_after_the_cut_does_not_reach_what_has_expired(base):
    snapshot = ticked(base, *prints(96, 99, 98, 99, 99, 90))
    no_touches = [touch("no_touch", day(0), lower=level, start=day(0)) for level in (95, 97)]
    answer = snapshot.ask("prices", instruments=no_touches)
    assert [each["price"] for each in answer["results"]] == [1, 0]
    assert answer["warnings"] == []


def test_a_trade_booked_after_the_days_low_is_alive_until_a_later_hit(api, base):
    ticked(base, *prints(94, 99))
    book = Book(api, on("PRINTS", [barrier("down_and_out", 95, 110, day(32), "put")]))
    for tick, expected in zip(prints(98, 93, 99, first_hour=14), ["alive", "knocked_out", "knocked_out"], strict=True):
        api.ok("/v1/snapshots/latest:PRINTS/ticks", tick)
        risk = book.risk()
        assert risk["positions"][0]["state"] == expected
        assert ("partial_day" in [each["code"] for each in risk["warnings"]]) is (expected == "alive")


def test_a_lookback_keeps_the_highest_print(api, base):
    lookback = {"type": "lookback", "right": "call", "strike": 100, "fixings": "continuous", "start": day(0)}
    (result,) = ticked(base, *prints(107, 101, 99, 100, 100, 120)).results([lookback | {"expiry": day(0)}])
    assert result["price"] == approx(7)
