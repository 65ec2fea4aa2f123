"""A broker's sheet: at the money, risk reversals and strangles by expiry, kept as they were given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from engine.black.delta import Convention, Delta
from engine.dates.timeline import Expiry

StrangleType = Literal["market", "smile"]


@dataclass(frozen=True)
class SheetRow:
    """One expiry's quotes, in decimal vol. Risk reversals and strangles are by wing."""

    label: str
    expiry: Expiry
    atm: float
    risk_reversals: tuple[float, ...]
    strangles: tuple[float, ...]


@dataclass(frozen=True)
class BrokerQuote:
    """The place of one number on a sheet."""

    row: int
    kind: Literal["atm", "rr", "bf"]
    wing: int = 0


@dataclass(frozen=True)
class Sheet:
    """A broker's quotes for every expiry, with the conventions needed to read them."""

    rows: tuple[SheetRow, ...]
    deltas: tuple[float, ...]
    """The delta of each wing, such as 0.25."""
    strangle_type: StrangleType
    convention: Convention
    centre: Delta = "atm"
    """Where the at-the-money vol is quoted: a delta grid may have it at a delta of a half."""
    beyond_spline: tuple[int, ...] = ()
    """The rows whose market strangles no spline prices."""

    def quotes(self) -> list[BrokerQuote]:
        """Every quote in order of expiry: at the money, then each wing's risk reversal and strangle."""
        quotes = []
        for row in self.by_time():
            quotes.append(BrokerQuote(row, "atm"))
            for wing in range(len(self.deltas)):
                quotes += [BrokerQuote(row, "rr", wing), BrokerQuote(row, "bf", wing)]
        return quotes

    def by_time(self) -> list[int]:
        """The row indices in order of expiry."""
        return sorted(range(len(self.rows)), key=lambda row: self.rows[row].expiry.time)

    def label(self, quote: BrokerQuote) -> str:
        """A quote's name for users, such as "1M rr25"."""
        delta = "" if quote.kind == "atm" else f"{100 * self.deltas[quote.wing]:.10g}"
        return f"{self.rows[quote.row].label} {quote.kind}{delta}"

    def bumped(self, quote: BrokerQuote, size: float) -> "Sheet":
        """A copy of the sheet with `size`, in decimal vol, added to one quote."""
        row = self.rows[quote.row]
        if quote.kind == "atm":
            row = replace(row, atm=row.atm + size)
        elif quote.kind == "rr":
            row = replace(row, risk_reversals=_added(row.risk_reversals, quote.wing, size))
        else:
            row = replace(row, strangles=_added(row.strangles, quote.wing, size))
        return replace(self, rows=(*self.rows[: quote.row], row, *self.rows[quote.row + 1 :]))


def _added(values: Sequence[float], index: int, size: float) -> tuple[float, ...]:
    return (*values[:index], values[index] + size, *values[index + 1 :])
