"""Builds a snapshot request from an FX table, with tenors down the side and broker quotes or vols by delta across."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np

from app.ingest.chains import levels
from app.ingest.chains.listings import Listings
from app.ingest.findings import Findings, ask
from app.ingest.fx import conventions
from app.ingest.fx.columns import ATM, Quote, read_quotes
from app.ingest.fx.tickers import pair_in_tickers
from app.ingest.options import Options
from app.ingest.tables import expiries, facts, moments
from app.ingest.tables.headers import key_of
from app.ingest.tables.table import RATES_IN_PERCENT_ABOVE, Table
from app.schemas.common import Json, write_time
from engine import limits
from engine.dates.settlement import Settlement
from engine.dates.timeline import Timeline
from engine.errors import Limit
from engine.numerics.arrays import Floats
from engine.risk.fx_premium import pip_size

_WING_OVER_ATM = (0.0015, 3.0)
"""Bounds on the widest risk reversal or strangle over the ATM vol, from a flat smile to a pegged currency's."""
_STAND_IN_SPOT = 1.0
_POINTS = r"(?:fwd|forward|swap)?(?:points|pts|pips)"
_RATE = r"(?:rate|depo|deposit|zero|ois)?"


def fx_request(table: Table, options: Options, findings: Findings) -> Json:
    """Build the snapshot request for one FX table, with its curves, conventions and calendar."""
    in_tickers = pair_in_tickers(table)
    names = facts.underlyings(table).map(lambda name: name or in_tickers)
    name, as_of, (kept,) = facts.select([table], [names], UTC, options, findings)
    table = table.take(kept)
    if len(table) > limits.EXPIRIES:
        raise Limit(f"{table.where()} has more tenors than the limit of {limits.EXPIRIES}", "files")
    rows = Listings.of_rows(table, expiries.expiry_column(table) or expiries.times(table, _tenor_column(table)))
    if len(rows.expiries.values) < len(rows):
        raise ask("columns", f"{table.where()} repeats its tenors, so it seems to hold several days or pairs")
    spot = levels.stated_spot(rows, options, findings)
    if spot is None:
        findings.defer(ask("spot", "the table has no spot"))
        spot = _STAND_IN_SPOT
    given = levels.curves(_with_pair_columns(table, rows, name, spot), False, options, findings)
    if "discount_curve" not in given:
        findings.defer(ask("rate", "strikes from delta need the domestic rate, and the table has none"))
    if findings.missing and name:
        conventions.convention(name, options, findings)  # it may be missing too
    findings.require_complete()
    if "asset_yield_curve" not in given:
        findings.assume("asset_yield", 0, "the table has no foreign rate or forwards, so the strikes will be off")
    values = read_quotes(table, name)
    by_delta = {quote.kind for quote in values} & {"rr", "put", "call", "delta"}
    quotes = _delta_grid(table, values) if by_delta and "rr" not in by_delta else _broker_quotes(table, values)
    quotes["expiries"] = rows.expiries.map(write_time).tolist()
    quotes["convention"] = conventions.convention(name, options, findings)
    if cut := conventions.cut(name, as_of, options, findings):
        given["dates"] = cut
    if facts.is_pair(name.upper()):
        findings.infer("calendar", "fx", "the underlying is a currency pair")
        given["dates"] = {"calendar": "fx"} | cut
        _note_trade_date(name, as_of, findings)
    return {"underlying": name, "as_of": write_time(as_of), "spot": spot, "quotes": quotes} | given


def _tenor_column(table: Table) -> int:
    """Find the column of tenors by its content, when its header is blank or unknown."""
    column = next((each for each in range(len(table.header)) if moments.tenor(table.first(each))), 0)
    table.used[column] = "expiry"
    return column


def _note_trade_date(pair: str, as_of: date, findings: Findings) -> None:
    """Report the FX trade date, from which tenors run, if it is not the day of the table's timestamp."""
    if not isinstance(as_of, datetime):
        return
    trade_date = Timeline(as_of, Settlement.for_pair(pair)).today
    if trade_date != as_of.date():
        findings.infer("trade_date", trade_date, f"the FX market's day at {as_of.isoformat()}")


def _with_pair_columns(table: Table, rows: Listings, pair: str, spot: float) -> Listings:
    """Fill in missing forwards and rates from columns of forward points and of rates headed by a currency."""
    letters = re.sub(r"[^a-z]", "", pair.lower())
    by_meaning: dict[str, Floats] = {}
    for column, header in enumerate(table.header):
        key = key_of(header).removesuffix("pct")
        currency = facts.is_pair(pair.upper()) and re.fullmatch(f"{_RATE}({letters[:3]}|{letters[3:]}){_RATE}", key)
        if re.fullmatch(_POINTS, key):
            table.findings.infer("pip", pip_size(pair), f"usual for {pair}; give outright forwards if it is not")
            meaning, values = "forward", spot + table.numbers(column) * pip_size(pair)
        elif currency:
            meaning = "asset_yield" if currency[1] == letters[:3] else "rate"
            values = table.fractions([column], RATES_IN_PERCENT_ABOVE, f"{meaning}_unit")[0]
        else:
            continue
        table.used[column] = meaning
        by_meaning.setdefault(meaning, values)

    def filled(stated: Floats, meaning: str) -> Floats:
        return np.where(np.isnan(stated), by_meaning.get(meaning, np.nan), stated)

    return replace(
        rows,
        forwards=filled(rows.forwards, "forward"),
        rates=filled(rows.rates, "rate"),
        asset_yields=filled(rows.asset_yields, "asset_yield"),
    )


def _delta_grid(table: Table, values: dict[Quote, Floats]) -> Json:
    vols = {quote: column for quote, column in values.items() if quote.kind in ("atm", "put", "call", "delta")}
    if any(quote.kind == "delta" for quote in vols):
        table.findings.warn("assumed", "deltas with no right are taken as calls'; head them as 25C or 25P otherwise")
    order = sorted(vols, key=lambda quote: quote.delta if quote.kind == "put" else 1 - quote.delta)
    return {
        "type": "delta_grid",
        "deltas": [_signed_delta(quote) for quote in order],
        "vols": np.column_stack([vols[quote] for quote in order]).tolist(),
    }


def _signed_delta(quote: Quote) -> float | str:
    """A quote's entry in a delta grid: "atm", or its delta, which is negative for a put."""
    if quote.kind == "atm":
        return "atm"
    return -quote.delta if quote.kind == "put" else quote.delta


def _broker_quotes(table: Table, values: dict[Quote, Floats]) -> Json:
    if ATM not in values:
        raise table.fault("risk reversals need a column of ATM vols")
    _require_one_unit(table, values)
    kinds = {quote.kind for quote in values}
    kind = next((each for each in ("ms", "ss", "bf") if each in kinds), "ms")
    wings = []
    for delta in sorted({quote.delta for quote in values} - {ATM.delta}, reverse=True):
        reversals, strangles = values.get(Quote("rr", delta)), values.get(Quote(kind, delta))
        if reversals is None or strangles is None:
            raise table.fault(f"the {100 * delta:g} delta needs both a risk reversal and a strangle")
        wings.append({"delta": delta, "risk_reversals": reversals.tolist(), "strangles": strangles.tolist()})
    strangle_type = table.options.strangle_type or ("smile" if kind == "ss" else "market")
    if kind == "bf" and not table.options.strangle_type:
        table.findings.assume("strangle_type", strangle_type, "as brokers quote butterflies")
    elif not table.options.strangle_type:
        table.findings.infer("strangle_type", strangle_type, "the columns say so")
    return {"type": "fx_broker", "atm": values[ATM].tolist(), "wings": wings, "strangle_type": strangle_type}


def _require_one_unit(table: Table, values: dict[Quote, Floats]) -> None:
    widest = max((np.abs(column).max() for quote, column in values.items() if quote != ATM), default=0)
    share = widest / values[ATM].max(initial=1e-9)
    least, most = _WING_OVER_ATM
    if share and not least < share < most:
        seen = f"the widest risk reversal or strangle is {share:.2g} times the ATM vol"
        raise table.fault(f"{seen}, so they seem to be in another unit; write all as percentages, or all as decimals")
