"""Quotes of every kind, as one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine import limits
from engine.black.restating import restated_vols
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Limit, at
from engine.numerics.arrays import Bools, Floats, Ints
from engine.numerics.ordering import Grouping, order_by
from engine.quotes.earlier_fit import EarlierFit
from engine.quotes.reasons import EXPIRED, IN_THE_MONEY, IN_USE, LOW_BID, Reasons
from engine.quotes.sheet import Sheet

_COLUMNS = ("times", "strikes", "signs", "vols", "bid_vols", "ask_vols", "forwards", "discounts")
_OF_THE_ORDER = ("_grouping", "in_order")  # cached values that stay as they are while the rows keep their order
_OF_THE_USE = ("in_use", "firsts_in_use")  # and those that stay while the same rows are in use too


@dataclass(frozen=True)
class Strangle:
    """One wing at one expiry, as a smile and as a market strangle.

    Pairs are (put, call); the premium is a present value.
    """

    time: float
    delta: float
    smile_strangle: float
    smile_strikes: tuple[float, float]
    smile_vols: tuple[float, float]
    market_strangle: float | None = None
    market_strikes: tuple[float, float] | None = None
    market_premium: float | None = None


@dataclass(frozen=True)
class Wording:
    """How the quotes were written in the request, as far as a later tick needs to know."""

    on_dates: bool = True
    """The expiries are dates or tenors, and not instants."""
    labels: tuple[tuple[str, float], ...] = ()
    """Each expiry as it was written, with its time."""
    imply_forwards: bool = False


@dataclass(frozen=True, eq=False)
class Quotes:
    """The quote table, one row a quote. Times are in years; vols are decimal, and NaN where not known."""

    times: Floats
    strikes: Floats
    signs: Floats
    """+1 for a call and -1 for a put."""
    vols: Floats
    bid_vols: Floats
    ask_vols: Floats
    forwards: Floats
    discounts: Floats
    dropped: Reasons
    rounding: float = 0.0
    """Half the tick to which prices were rounded, if they were."""
    strangles: tuple[Strangle, ...] = ()
    sheet: Sheet | None = None
    """The sheet that the rows came from, for broker quotes and for a delta grid that can be read as such."""
    shares: Floats | None = None
    """Under cash dividends, the share of each forward that lies above its floor."""
    wording: Wording = Wording()
    earlier: EarlierFit | None = None
    """The fit of nearly the same quotes, from which the fit of these may start."""

    @classmethod
    def of_mids(cls, smiles: Sequence[tuple[Forward, Floats, Floats, Floats]]) -> "Quotes":
        """A table of mid vols, from (forward, strikes, signs, vols) for each expiry."""
        counts = [len(smile[1]) for smile in smiles]
        times, forwards, discounts, _, floors = np.repeat([smile[0] for smile in smiles], counts, axis=0).T.copy()
        strikes, signs, vols = (np.concatenate([smile[i] for smile in smiles]) for i in (1, 2, 3))
        unknown = np.full(times.size, np.nan)
        shares = 1 - floors / forwards if floors.any() else None
        in_use = Reasons.alike(IN_USE, times.size)
        return cls(times, strikes, signs, vols, unknown, unknown, forwards, discounts, in_use, shares=shares)

    def __len__(self) -> int:
        return self.times.size

    @cached_property
    def k(self) -> Floats:
        """The log-moneyness ln(K/F) of each row."""
        return np.log(self.strikes / self.forwards)

    @cached_property
    def in_use(self) -> Bools:
        """Whether each row is used in the fit, and not dropped."""
        return self.dropped.are(IN_USE)

    @cached_property
    def expiry_index(self) -> Grouping:
        """The rows, grouped by their times."""
        return Grouping.of(self.times)

    @cached_property
    def firsts_in_use(self) -> Ints:
        """One row index for each expiry that has any quote in use."""
        _, firsts, places, _ = self.expiry_index
        return firsts[np.bincount(places, self.in_use, firsts.size) > 0]

    @cached_property
    def sound_two_sided(self) -> Bools:
        """Rows with a bid and an ask between which some vol prices, whether they are in use or not."""
        return self.dropped.are(IN_USE, IN_THE_MONEY, LOW_BID) & np.isfinite(self.ask_vols)

    @cached_property
    def ranges(self) -> Floats:
        """Three rows: each expiry in use, and its lowest and highest k."""
        used = self.used()
        k = used.k
        return np.array([(used.times[rows[0]], k[rows[0]], k[rows[-1]]) for rows in used.by_expiry()]).T

    @property
    def pure(self) -> "Quotes":
        """The quotes on the pure price (the price less its dividend floor), to which surfaces and models are fitted."""
        return self if self.shares is None else self._less_the_floor  # cached, `self` would be a cycle

    @cached_property
    def _less_the_floor(self) -> "Quotes":
        assert self.shares is not None
        floors = (1 - self.shares) * self.forwards
        vols, bids, asks = (
            restated_vols(self.k, side, self.times, 1 / self.shares)
            for side in (self.vols, self.bid_vols, self.ask_vols)
        )
        strikes = np.where(self.strikes > floors, self.strikes - floors, np.nan)
        terms = self.forwards - floors, self.discounts, self.dropped, self.rounding
        return Quotes(self.times, strikes, self.signs, vols, bids, asks, *terms, earlier=self.earlier)

    def as_quoted(self, pure_vols: Floats) -> Floats:
        """Convert each row's vol of the pure price to a Black vol on the forward."""
        return pure_vols if self.shares is None else restated_vols(self.pure.k, pure_vols, self.times, self.shares)

    def take(self, rows: Ints) -> "Quotes":
        """A table of the selected rows, without the sheet, the strangles or the wording."""
        arrays = {name: getattr(self, name)[rows] for name in _COLUMNS}
        arrays["shares"] = None if self.shares is None else self.shares[rows]
        return Quotes(**arrays, dropped=self.dropped.take(rows), rounding=self.rounding, earlier=self.earlier)

    def followed_by(self, others: "Quotes") -> "Quotes":
        """The rows of both, without their `shares`."""
        arrays: dict[str, Any] = {name: np.r_[getattr(self, name), getattr(others, name)] for name in _COLUMNS}
        return Quotes(**arrays, dropped=self.dropped.followed_by(others.dropped), rounding=self.rounding)

    def restated(self, columns: Mapping[str, Floats], shares: Floats | None) -> "Quotes":
        """A copy with new values in `columns`, which must leave the order by time and strike unchanged."""
        quotes = self.but(**columns, shares=shares, strangles=())
        vars(quotes).update({name: getattr(self, name) for name in _OF_THE_USE})
        return quotes

    def but(self, **fields: Any) -> "Quotes":
        """Like `dataclasses.replace`, but keeps the cached order by time and strike, which must not change."""
        quotes = replace(self, **fields)
        vars(quotes).update({name: vars(self)[name] for name in _OF_THE_ORDER if name in vars(self)})
        return quotes

    def dropping(self, rows: Bools, reason: str) -> "Quotes":
        """A copy with these rows dropped for `reason`. An expired row also loses its vols."""
        quotes = self.but(dropped=self.dropped.given({reason: rows}))
        if reason != EXPIRED:
            return quotes
        vols, bid_vols, ask_vols = np.where(rows, np.nan, [self.vols, self.bid_vols, self.ask_vols])
        return quotes.but(vols=vols, bid_vols=bid_vols, ask_vols=ask_vols)

    def used(self) -> "Quotes":
        """The rows in use, by time and then by strike."""
        return self.take(self.in_order[self.in_use[self.in_order]])

    @cached_property
    def in_order(self) -> Ints:
        """The indices of all rows, by time and then by strike."""
        return order_by(self.times, self.strikes)

    def without_repeats(self) -> "Quotes":
        """The sorted table with one row a strike, for interpolation. Raises `Invalid` if repeated vols disagree."""
        repeats = 1 + np.flatnonzero((np.diff(self.times) == 0) & (np.diff(self.k) < 1e-12))
        conflicts = repeats[np.abs(self.vols[repeats] - self.vols[repeats - 1]) > 1e-9]
        if conflicts.size:
            row = conflicts[0]
            raise Invalid(
                f"at {self.times[row]:.6g} years two different vols fall on the strike {self.strikes[row]:.6g}"
            )
        return self.take(np.delete(np.arange(len(self)), repeats)) if repeats.size else self

    def by_expiry(self) -> list[Ints]:
        """The row indices of each expiry."""
        return list(self.expiry_index.rows)


def quoted_forwards(carry: Carry, expiries: Sequence[Expiry]) -> list[Forward]:
    """The forward of each row of a grid, whose expiries must be distinct and still to come."""
    if len(expiries) > limits.EXPIRIES:
        raise Limit(f"a snapshot holds at most {limits.EXPIRIES} expiries", "expiries")
    seen: dict[float, int] = {}
    forwards = []
    for index, expiry in enumerate(expiries):
        with at("expiries", index):
            if expiry.time < 1e-9:
                raise Invalid("a quoted expiry must come after as_of")
            if seen.setdefault(expiry.time, index) != index:
                raise Invalid(f"expiries {seen[expiry.time]} and {index} both fall on {expiry.expiry_date}")
            forwards.append(carry.forward(expiry))
    return forwards
