"""Chooses an FX table's delta convention and cut: the caller's, or the pair's usual. All are echoed in `inferred`."""

from datetime import date, datetime

from app.ingest.findings import Findings, ask
from app.ingest.options import Options
from app.ingest.tables import facts
from app.schemas.common import Json
from engine.black.delta import AtmKind, DeltaKind

NO_CUT = "none"
_GIVEN = "the parameter says so"
_PREMIUM_ORDER = ("USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF")
"""The premium is paid in the first of these that is in the pair."""
_PAID_LAST = ("JPY", "XAU", "XAG")
_MAJORS = {*_PREMIUM_ORDER, *_PAID_LAST, "SEK", "NOK", "DKK"}
_HIGH_YIELDING = {"ARS", "BRL", "CLP", "COP", "IDR", "INR", "MXN", "PEN", "RUB", "TRY", "ZAR"}
"""Currencies whose pairs take the forward as the at-the-money strike."""
_FORWARD_DELTA_AFTER = "1Y"
_USUAL_CUT = "10:00 America/New_York"
_LOCAL_CUTS = {"TRY": "12:00 Europe/London", "PLN": "11:00 Europe/Warsaw", "HUF": "12:00 Europe/Budapest"}


def convention(name: str, options: Options, findings: Findings) -> Json:
    """The request's delta and ATM convention.

    A `delta` from the caller applies at every expiry, and also overrides the pair's usual `atm`.
    """
    fields: Json
    if options.delta:
        fields, atm, why = {"delta": options.delta}, "delta_neutral", "the default where the parameter delta is given"
        findings.infer("delta", options.delta, _GIVEN)
    elif facts.is_pair(name.upper()):
        fields, atm, why = _usual_deltas(name, findings), _usual_atm(name), f"usual for {name}"
    else:
        findings.defer(ask("delta", f"{name} is not a currency pair, so its delta convention is not known"))
        return {}
    if options.atm:
        atm, why = options.atm, _GIVEN
    record = findings.assume if atm == "forward" and not options.atm else findings.infer
    record("atm", atm, why)
    return fields if atm == "delta_neutral" else fields | {"atm": atm}


def cut(name: str, as_of: date, options: Options, findings: Findings) -> Json:
    """The expiry cut, as fields of the request's `dates`. The usual cut is omitted if time runs in whole days."""
    if options.expiry_time:
        findings.infer("expiry_time", options.expiry_time, _GIVEN)
        return {} if options.expiry_time == NO_CUT else {"expiry_time": options.expiry_time}
    if not facts.is_pair(name.upper()):
        return {}
    usual = next((_LOCAL_CUTS[each] for each in _currencies(name) if each in _LOCAL_CUTS), _USUAL_CUT)
    if not isinstance(as_of, datetime):
        findings.infer("expiry_time", usual, f"usual for {name}; not used, as as_of is a date and time runs in days")
        return {}
    findings.infer("expiry_time", usual, f"usual for {name}")
    return {"expiry_time": usual}


def _usual_deltas(pair: str, findings: Findings) -> Json:
    base, quote = _currencies(pair)
    is_adjusted = _premium_rank(base) <= _premium_rank(quote)
    why = f"usual for {pair}, whose premium is paid in {base if is_adjusted else quote}"
    delta: DeltaKind
    if not _MAJORS.issuperset((base, quote)):
        delta = "forward_pa" if is_adjusted else "forward"
        findings.assume("delta", delta, f"{why}, though sources differ on emerging currencies")
        return {"delta": delta}
    delta = "spot_pa" if is_adjusted else "spot"
    findings.assume("delta", delta, f"{why}, with forward deltas past one year")
    findings.infer("forward_delta_after", _FORWARD_DELTA_AFTER, f"usual for {pair}; the parameter delta removes it")
    return {"delta": delta, "forward_delta_after": _FORWARD_DELTA_AFTER}


def _usual_atm(pair: str) -> AtmKind:
    return "forward" if _HIGH_YIELDING.intersection(_currencies(pair)) else "delta_neutral"


def _premium_rank(currency: str) -> int:
    order = (*_PREMIUM_ORDER, "any other", *_PAID_LAST)
    return order.index(currency if currency in order else "any other")


def _currencies(pair: str) -> tuple[str, str]:
    return pair[:3].upper(), pair[-3:].upper()
