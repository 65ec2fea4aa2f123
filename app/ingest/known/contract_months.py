"""The day of its contract month on which each venue's options expire."""

from typing import Literal, NamedTuple

from app.ingest.known.underlyings import AMERICAN, US_EUROPEAN_INDICES

ExpiryDay = Literal[
    "second_thursday",
    "second_friday",
    "third_wednesday",
    "third_thursday",
    "third_friday",
    "fourth_wednesday",
    "last_tuesday",
    "last_thursday",
    "last_friday",
]


class MonthRule(NamedTuple):
    """A venue's rule for the expiry of a contract month."""

    venue: str
    day: ExpiryDay | Literal["last_business_day_but_one"]
    calendar: str | None = None
    """The calendar whose holidays move the expiry to the business day before."""
    underlyings: str = ""
    """A pattern that matches the names of the venue's underlyings, in capitals and without spaces."""


HKEX = MonthRule("HKEX", "last_business_day_but_one", "HKD", r"HSI|HSCEI|HHI|MHI")
OSAKA = MonthRule("Osaka", "second_friday", "JPX", r"NK225\w*|N225\w*|NKY|NIKKEI(?:225)?|日経225\w*|TOPIX\w*|JN400\w*")
USUAL = MonthRule("", "third_friday")

RULES = (
    HKEX,
    OSAKA,
    MonthRule("Korea Exchange", "second_thursday", "KRW", r"KOSPI2(?:00)?"),
    MonthRule("TAIFEX", "third_wednesday", None, r"TXO|TAIEX"),
    MonthRule("Shanghai", "fourth_wednesday", None, r"50ETF|300ETF|510050|510300"),
    MonthRule("Eurex", "third_friday", "XETRA", r"O?DAX|SX5E|OESX|SX7E|O?SMI"),
    MonthRule(
        "the US exchanges", "third_friday", "NYSE", "|".join(sorted({*US_EUROPEAN_INDICES, *AMERICAN} - {"VIX"}))
    ),
)
