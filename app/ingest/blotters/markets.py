"""Snapshots from a broker's own prices, so that one file gives a first answer."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from statistics import median

from app.ingest.blotters.contract_names import multiplier_of
from app.ingest.blotters.line import Line
from app.ingest.known.brokers import FUTURE_CODE
from app.schemas.common import Json, write_time
from engine.dates.timeline import day_of

_MOST_TRIED_ALONE = 3


class Insufficient(Exception):
    """The file's prices do not make a market. The message says what is lacking."""


def by_underlying(lines: Sequence[Line]) -> dict[str, list[Line]]:
    """The lines of each underlying."""
    grouped: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        if line.underlying:
            grouped[line.underlying].append(line)
    return grouped


def snapshot_requests(underlying: str, lines: Sequence[Line], as_of: date, rate: float) -> Iterator[Json]:
    """Requests for one underlying's snapshot, to be tried in turn: with every marked option, and then with just one."""
    request: Json = {"underlying": underlying, "as_of": write_time(as_of), "spot": _spot(lines)}
    request["discount_curve"] = {"type": "flat", "rate": rate}
    if re.fullmatch(FUTURE_CODE, underlying) and multiplier_of(underlying):
        request["asset_type"] = "future"
    else:
        request["asset_yield_curve"] = {"type": "flat", "rate": 0.0}
    if currency := next((line.currency for line in lines if line.currency), None):
        request["currency"] = currency
    options = [line for line in lines if line.instrument["type"] not in ("asset", "future", "forward")]
    if not options:
        yield request
        return
    marked = [line for line in options if _is_quoted(line, day_of(as_of))]
    if not marked:
        raise Insufficient("the file has no price of a live option on it")
    nearest_first = sorted(marked, key=lambda line: abs(line.instrument["strike"] / request["spot"] - 1))
    request["surface"] = {"extrapolate": True}
    for quoted in (marked, *([line] for line in nearest_first[:_MOST_TRIED_ALONE])):
        yield request | {"quotes": _chain(quoted)}


def _spot(lines: Sequence[Line]) -> float:
    """The mark of the asset itself, or else the price that the options' rows give for it, or else a future's mark."""
    of_the_asset = [line.mark for line in lines if line.instrument["type"] == "asset" and line.mark]
    stated = [abs(price) for line in lines if (price := line.numbers.get("underlying_price"))]
    of_futures = [line.mark for line in lines if line.instrument["type"] == "future" and line.mark]
    if not (prices := of_the_asset or stated or of_futures):
        raise Insufficient("the file has no price of the underlying itself")
    return median(prices)


def _is_quoted(line: Line, today: date) -> bool:
    terms = line.instrument
    is_listed = terms["type"] == "vanilla" and isinstance(terms.get("strike"), float) and "quanto" not in terms
    return bool(is_listed and line.mark) and (line.expiry_day or date.max) > today


def _chain(lines: Sequence[Line]) -> Json:
    terms = [line.instrument for line in lines]
    prices = {
        (each["expiry"], each["strike"], each["right"]): line.mark for each, line in zip(terms, lines, strict=True)
    }
    expiries, strikes, rights = map(list, zip(*prices, strict=True))
    exercise = "american" if any(each.get("exercise") == "american" for each in terms) else "european"
    columns = {"expiries": expiries, "strikes": strikes, "rights": rights, "prices": list(prices.values())}
    return {"type": "chain", "exercise": exercise} | columns
