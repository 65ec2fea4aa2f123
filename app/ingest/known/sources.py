"""Recognises the vendor that a file came from, and the conventions that its files leave unstated."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from app.ingest.known.contract_months import HKEX, OSAKA, MonthRule


@dataclass(frozen=True)
class Source:
    """A data vendor: how to recognise its files, and the conventions that they follow."""

    name: str = ""
    says: str | None = None
    """A pattern that matches the file's name, titles or footer."""
    headers: frozenset[str] = frozenset()
    """Headers that together identify the vendor, without case or punctuation. An alternative to `says`."""
    exercise: Literal["american", "european"] | None = None
    """The exercise style of the vendor's options on anything but an index."""
    date_order: Literal["dmy", "mdy"] | None = None
    zone: tzinfo | None = None
    """The time zone of timestamps that name none."""
    local_clock: bool = False
    """True if titles give the download time by a clock other than the exchange's, so only the day counts."""
    misnomers: tuple[tuple[str, str], ...] = ()
    """(header, meaning) pairs for headers that are ambiguous or mean something else in other files."""
    month_rule: MonthRule | None = None
    """The day on which a contract month expires, whatever the underlying."""


SOURCES = (
    Source(
        "thinkorswim", r"stock (?:quote )?and ?option ?quote", exercise="american", date_order="mdy", local_clock=True
    ),
    Source(
        "Barchart",
        r"barchart\.com|-(?:options|volatility-greeks)-.*exp-[0-9]",
        exercise="american",
        date_order="mdy",
        local_clock=True,
    ),
    Source("OptionMetrics", headers=frozenset({"cpflag", "bestbid", "bestoffer"}), exercise="american"),
    Source("Cboe DataShop", headers=frozenset({"underlyingsymbol", "quotedate", "root"}), exercise="american"),
    Source("Cboe's delayed quotes", headers=frozenset({"option", "bidsize", "iv"}), zone=UTC),
    Source("Yahoo", headers=frozenset({"lasttradedate", "impliedvolatility", "inthemoney"}), exercise="american"),
    Source("Yahoo", headers=frozenset({"strike", "lastprice", "openinterest", "inthemoney"}), exercise="american"),
    Source("ORATS", headers=frozenset({"expirdate", "stkpx"}), exercise="american"),
    Source("ORATS", headers=frozenset({"expirdate", "callbidprice"}), exercise="american"),
    Source("DoltHub", headers=frozenset({"actsymbol", "callput"}), exercise="american"),
    Source("optionsDX", headers=frozenset({"underlyinglast", "expiredate", "cbid"}), exercise="american"),
    Source("Nasdaq", headers=frozenset({"expirygroup", "cbid"}), exercise="american"),
    Source("Tradier", headers=frozenset({"rootsymbol", "biddate"}), misnomers=(("tradedate", "traded_at"),)),
    Source(
        "Eurex",
        headers=frozenset({"versnum", "strikeprice"}),
        misnomers=(("date", "traded_at"), ("time", "ignore"), ("bidvol", "ignore"), ("askvol", "ignore")),
    ),
    Source("HKEX", headers=frozenset({"oqpclose"}), misnomers=(("contractmonth", "expiry"),), month_rule=HKEX),
    Source("Osaka", headers=frozenset({"限月", "権利行使価格"}), month_rule=OSAKA),
    Source("NSE", r"^option-chain-[A-Z]+-", exercise="european"),
    Source("NSE", headers=frozenset({"expirydt", "strikepr", "optiontyp"}), exercise="european"),
    Source("NSE", headers=frozenset({"xprydt", "strkpric", "optntp"}), exercise="european"),
    Source(
        "NSE", headers=frozenset({"identifier", "underlyingvalue"}), exercise="european", zone=ZoneInfo("Asia/Kolkata")
    ),
)

UNDERLYING_IN_FILE_NAME = (
    r"option-chain-[A-Z]+-(.+)-[0-9]{2}-[A-Z]{3}-[0-9]{4}",  # NSE
    r"[0-9-]*StockAndOptionQuoteFor([A-Z0-9]{1,6})\b",  # thinkorswim
    r"\$?([A-Z0-9]{1,6})-(?:options|volatility-greeks)-.*exp-[0-9]",  # Barchart
)
UNDERLYING_IN_TITLE = (
    r"\^?([A-Z]{1,6}) \(",  # CBOE
    r"(?i)stock (?:quote )?and option quote for [$/]?([A-Z][A-Z0-9./]{0,7})\b",  # thinkorswim
    r"(?i:.*\b(?:quotes?|chain|options) for) [$^]?([A-Z][A-Z0-9.]{0,7})\b",
    r"([A-Z]{1,6}) (?:US )?(?:Options?|Equity|Index)\b",
)


def source_of(texts: list[str], headers: set[str]) -> Source:
    """The first vendor that matches a file's name, titles, footer or headers; an empty `Source` if none does."""
    for source in SOURCES:
        if source.says and any(re.search(source.says, text, re.IGNORECASE) for text in texts):
            return source
        if source.headers and source.headers <= headers:
            return source
    return Source()
