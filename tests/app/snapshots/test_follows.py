"""A snapshot that takes what it leaves out from an earlier one."""

from tests.accounts import codes, unique
from tests.books import day
from tests.support import ROOT, Snapshot, barrier, imported, market

DATES = {"calendar": "weekends", "expiry_time": "16:00 America/New_York"}


def flat(offset, spot, **fields):
    return market(spot, 0.03, vol=0.2, underlying="FOLLOWS", as_of=day(offset)) | fields


def input_of(snapshot):
    return snapshot.api.get(f"{snapshot.path}/input").json()


def test_it_has_the_id_of_the_same_market_written_out(api):
    dividends = [{"ex_date": day(1), "cash": 0.9}, {"ex_date": day(40), "cash": 1.2}]
    splits = [{"ex_date": day(2), "ratio": 3}]
    history = {"dates": [day(-3)], "closes": [100.1], "fixings": [{"time": f"{day(-3)}T09:30:00-05:00", "price": 99.7}]}
    snapshot = api.snapshot(
        flat(0, 100.7, currency="EUR", dates=DATES, dividends=dividends, splits=splits, history=history)
    )
    for offset, spot in enumerate([99.9, 33.1, 33.5], 1):
        snapshot = api.snapshot(flat(offset, spot, follows=snapshot.id))
        assert codes(snapshot.answer)[0] == "close_assumed"
    history |= {
        "dates": [day(-3), day(0), day(1), day(2)],
        "closes": [100.1, 100.7, 99.9, 33.1],
        "dividends": dividends[:1],
    }
    written = flat(3, 33.5, currency="EUR", dates=DATES, splits=splits, history=history)
    written["dividends"] = [{"ex_date": day(40), "cash": 1.2 / 3}]
    assert (input_of(snapshot), snapshot.id) == (written, api.snapshot(written).id)


def test_what_it_gives_itself_stands(api):
    first = api.snapshot(flat(0, 100, dates=DATES, dividends=[{"ex_date": day(9), "cash": 1}]))
    history = {"dates": [day(0)], "closes": [101]}
    second = api.snapshot(flat(1, 102, follows=first.id, history=history, dividends=[], dates={"calendar": "NYSE"}))
    assert "close_assumed" not in codes(second.answer)
    assert input_of(second) == flat(1, 102, history=history, dividends=[], dates=DATES | {"calendar": "NYSE"})


def test_posting_it_again_on_latest_changes_nothing(api):
    name = unique("AGAIN")
    api.snapshot(flat(0, 100, underlying=name, dividends=[{"ex_date": day(9), "cash": 1}]))
    body = flat(1, 102, underlying=name, follows=f"latest:{name}")
    assert api.snapshot(body).id == api.snapshot(body).id


def test_a_hit_by_a_tick_or_within_the_day_is_remembered(api):
    def at(offset, hour):
        return f"{day(offset)}T{hour}:00:00Z"

    def state(snapshot):
        return snapshot.results([barrier("down_and_out", 95, 100, day(90), start=day(0))])[0]["state"]

    first = api.snapshot(flat(0, 100, as_of=at(0, 10)))
    low = Snapshot(api, first.ask("ticks", as_of=at(0, 11), spot=94))
    recovered = Snapshot(api, low.ask("ticks", as_of=at(0, 12), spot=99))
    next_day = api.snapshot(flat(1, 101, as_of=at(1, 10), follows=recovered.id))
    assert input_of(next_day)["history"] == {"dates": [day(0)], "closes": [99], "highs": [100], "lows": [94]}
    overnight = Snapshot(api, recovered.ask("ticks", as_of=at(1, 10), spot=101))
    later = [
        next_day,
        api.snapshot(flat(0, 101, as_of=at(0, 15), follows=recovered.id)),
        api.snapshot(flat(0, 101, as_of=at(0, 15), follows=api.snapshot(flat(0, 94, as_of=at(0, 10))).id)),
        api.snapshot(flat(1, 101, follows=recovered.id, history={"dates": [day(0)], "closes": [98]})),
        api.snapshot(flat(2, 101, follows=overnight.id)),
    ]
    for snapshot in later:
        assert state(snapshot) == state(api.snapshot(flat(3, 105, follows=snapshot.id))) == "knocked_out"
        assert api.snapshot(input_of(snapshot)).id == snapshot.id
    assert state(api.snapshot(flat(1, 101, follows=first.id))) == "alive"


def test_an_import_follows_too(api):
    files, name = {"chain.csv": (ROOT / "app/samples/equity-chain.csv").read_bytes()}, unique("IMPORT")
    first = api.snapshot(flat(0, 97, underlying=name, as_of="2020-01-02", currency="USD"))
    second = imported(api, files, underlying=name, follows=first.id)
    assert "close_assumed" in codes(second.answer)
    assert (input_of(second)["history"], input_of(second)["currency"]) == (
        {"dates": ["2020-01-02"], "closes": [97]},
        "USD",
    )
    assert input_of(imported(api, files, underlying=name, currency="CAD"))["currency"] == "CAD"


def test_only_an_earlier_snapshot_of_the_same_underlying_can_be_followed(api):
    first = api.snapshot(flat(3, 100))
    assert api.refused("/v1/snapshots", flat(2, 100, follows=first.id))["errors"][0]["loc"] == ["as_of"]
    assert api.refused("/v1/snapshots", flat(4, 100, follows=first.id, underlying="X"))["errors"][0]["loc"] == [
        "follows"
    ]
    api.refused("/v1/snapshots", flat(4, 100, follows="latest:NOTHING"), 404)
