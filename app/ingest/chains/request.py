"""Builds a snapshot request from listed options, whatever their layout."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time

import numpy as np

from app.ingest.chains import levels
from app.ingest.chains.blocks import Form
from app.ingest.chains.listings import Listings
from app.ingest.chains.symbols import Series, expiry_moment, last_us_quote_time
from app.ingest.checks import agreement, repeats, shape, units
from app.ingest.findings import Findings, ask
from app.ingest.fx.conventions import NO_CUT
from app.ingest.known.underlyings import AMERICAN, EUROPEAN, MORNING_ROOTS, underlying_of
from app.ingest.options import Options
from app.ingest.tables.moments import NEW_YORK, day_of, in_zone, years_to
from app.schemas.common import Json, write_time
from engine.dates.timeline import When
from engine.errors import Invalid

_FIELDS = {"bid": "bids", "ask": "asks", "bid_vol": "bid_vols", "ask_vol": "ask_vols", "vol": "vols"}
_EXPIRY_TIMES = {
    "us": "09:30 in New York for morning-settled index options, else 16:00, or 13:00 on a half day",
    "crypto": "08:00 UTC",
}


@dataclass(frozen=True)
class Reading:
    """One underlying's options on one day, as the files give them and not yet checked."""

    underlying: str
    as_of: date
    form: Form
    listings: Listings
    percent_strikes: bool | None = None
    """Whether a matrix's strikes have % signs. None unless read from a matrix, whose strikes may be relative."""

    @property
    def in_vols(self) -> bool:
        """Whether the quotes are vols rather than prices."""
        return self.form[0].endswith("vol")

    @property
    def venue(self) -> str | None:
        """The venue that the option symbols belong to; None if there are no symbols."""
        return next((series.venue for series in self.listings.series.values if series), None)


def chain_request(reading: Reading, options: Options, findings: Findings) -> Json:
    """Check a reading for consistency, settle its units and spot, and build the snapshot request."""
    if not len(reading.listings):
        raise Invalid("the file lists no options", "files")
    if findings.missing:  # the checks would judge the stand-ins
        levels.require_spot_and_rate(reading.listings, reading.underlying, reading.in_vols, options, findings)
    as_of = _live_time(reading, options, findings)
    listings = repeats.without_repeats(_with_times(reading, as_of, findings), as_of, findings)
    agreement.require_days(listings, reading.as_of)
    agreement.note_long_expired(listings, as_of, findings)
    listings = _in_order(listings, as_of)
    if reading.in_vols:
        shape.require_smooth_vols(listings)
    else:
        shape.require_prices_vary(listings)
        checked = shape.with_rights_checked(listings, findings)
        listings = listings if checked is listings else _in_order(checked, as_of)
    shape.require_bids_below_asks(listings)
    listings = levels.with_forwards_for_spots(listings, reading.underlying, findings)
    spot = levels.stated_spot(listings, options, findings)
    in_asset = False
    if not reading.in_vols:
        listings, in_asset = units.settle(listings, spot, reading.underlying, options, findings)
    is_live = listings.expiries.where(lambda when: years_to(when, as_of) > 0)
    if not is_live.any():
        raise ask("as_of", f"every option had expired by {day_of(as_of)}, so that is not when they were quoted")
    if spot is None:
        levels.require_spot_and_rate(listings, reading.underlying, reading.in_vols, options, findings)
    spot = spot or levels.spot_from_forward(listings[is_live], reading.in_vols, in_asset, findings)
    if reading.percent_strikes is not None or options.strike_type:
        listings = levels.with_absolute_strikes(listings, bool(reading.percent_strikes), spot, options, findings)
    listings = units.around_spot(listings, spot, options, findings)
    live = listings[is_live]
    agreement.require_vols_and_deltas(live, as_of, spot, reading.form, in_asset, findings)
    quotes = _quotes(listings, reading.form)
    if reading.form == ("last",):
        findings.warn("last_prices", "the file has only last traded prices, which may be stale")
    if not reading.in_vols:
        quotes |= {"exercise": _exercise(reading, options, findings), "premium": "asset" if in_asset else "cash"}
    request = {"underlying": reading.underlying, "as_of": write_time(as_of), "spot": spot, "quotes": quotes}
    by_parity = not reading.in_vols and levels.parity_gives_forwards(live)
    return request | levels.curves(live, by_parity, options, findings) | _dates(options, findings)


def _dates(options: Options, findings: Findings) -> Json:
    """The request's `dates`, if the caller gives an expiry time. Expiries that have their own time keep it."""
    if not options.expiry_time or options.expiry_time == NO_CUT:
        return {}
    findings.revise("expiry_time", options.expiry_time, "the parameter says so, for any expiry with no time of its own")
    return {"dates": {"expiry_time": options.expiry_time}}


def _live_time(reading: Reading, options: Options, findings: Findings) -> date:
    """The snapshot's `as_of`. US quotes are given the time at which they were last live."""
    as_of = reading.as_of
    if reading.venue == "us" and isinstance(as_of, datetime) and as_of is not options.as_of:
        local = as_of.astimezone(NEW_YORK)
        as_of = local.date() if local.time() == time() else as_of  # a day's bar is stamped with its midnight
    mornings = any(series.root in MORNING_ROOTS for series in reading.listings.series.values if series)
    if reading.venue != "us" or isinstance(options.as_of, datetime) or not (mornings or isinstance(as_of, datetime)):
        return as_of
    live = last_us_quote_time(as_of)
    if live != as_of:
        findings.revise("as_of", live, f"the last close in New York, since the quotes are dated {as_of}")
    return live


def _with_times(reading: Reading, as_of: date, findings: Findings) -> Listings:
    """The listings with each expiry at its exchange's time of day."""
    listings, venue = reading.listings, reading.venue

    def timed(expiry: When, series: Series | None) -> When:
        if isinstance(expiry, datetime):
            return in_zone(expiry, NEW_YORK if venue == "us" else UTC)
        if series is None:
            return expiry
        return expiry_moment(series) if isinstance(as_of, datetime) else day_of(expiry_moment(series))

    if venue in _EXPIRY_TIMES and isinstance(as_of, datetime):
        findings.infer("expiry_time", _EXPIRY_TIMES[venue], "the exchange's rule for these symbols")
    return replace(listings, expiries=listings.expiries.beside(listings.series).map(lambda pair: timed(*pair)))


def _in_order(listings: Listings, as_of: date) -> Listings:
    """Sort by expiry, strike, right and quote, so that the order of a file's rows does not change the snapshot id."""
    years = listings.expiries.array(lambda when: years_to(when, as_of))
    quotes = np.nan_to_num(listings.quotes)
    rights = listings.signs % 3  # none, call, put
    return listings[np.lexsort((quotes[:, -1], quotes[:, 0], rights, listings.strikes, years))]


def _quotes(listings: Listings, form: Form) -> Json:
    quotes: Json = {
        "type": "chain",
        "expiries": listings.expiries.map(write_time).tolist(),
        "strikes": listings.strikes.tolist(),
    }
    if listings.signs.all():
        quotes["rights"] = ["call" if is_call else "put" for is_call in (listings.signs > 0).tolist()]
    for name, column in zip(form, listings.quotes.T, strict=True):
        cells = column.tolist()
        for row in np.flatnonzero(np.isnan(column)).tolist():
            cells[row] = None
        quotes[_FIELDS.get(name, "prices")] = cells
    return quotes


def _exercise(reading: Reading, options: Options, findings: Findings) -> str:
    if options.exercise:
        return options.exercise
    known = _exercise_known(reading)
    if known is None:
        findings.assume("exercise", "european", "the file does not say")
        return "european"
    findings.infer("exercise", *known)
    return known[0]


def _exercise_known(reading: Reading) -> tuple[str, str] | None:
    """The exercise style and the reason for it, or None if nothing shows it."""
    listings = reading.listings
    stated = set(listings.american[~np.isnan(listings.american)].tolist())
    if len(stated) > 1:
        raise ask("exercise", "the file mixes American and European options")
    if stated:
        return "american" if stated.pop() else "european", "a column gives it"
    table = listings.tables.at(0)
    if len(named := {"american", "european"} & set(table.labels())) == 1:
        return named.pop(), "the file's name says so"
    name = underlying_of(next((series.root for series in listings.series.values if series), reading.underlying.upper()))
    if name in EUROPEAN or reading.underlying.upper() in EUROPEAN or reading.venue == "crypto":
        return "european", f"as options on an index or a coin such as {name} are"
    if reading.venue == "us" or name in AMERICAN:
        return "american", f"as options on a US share or fund such as {name} are"
    if table.source.exercise:
        return table.source.exercise, f"as the options that {table.source.name} lists on anything but an index are"
    return None
