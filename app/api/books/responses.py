"""The response schemas for books, and for their risk, scenarios, P&L explain and calendar."""

from app.api.books.positions import PositionIn
from app.schemas.common import Answer, WarningOut
from engine.portfolio.calendar import EventType
from engine.risk.smile_dynamics import Dynamic

Id = str | int


class BookSummary(Answer):
    """A book without its positions."""

    id: str
    name: str
    position_count: int
    underlyings: list[str]
    currency: str | None = None
    """The reporting currency, if the book has one."""
    created_at: str | None = None
    """When the book was stored. Absent after a dry run."""


class BookPage(Answer):
    """One page of books, newest first."""

    items: list[BookSummary]
    total: int
    next_offset: int | None


class BookOut(BookSummary):
    """A stored book with its positions."""

    positions: list[PositionIn]
    """The positions, with dates and strikes resolved. Posting a posted book's again gives the same id."""


class BlotterInference(Answer):
    """A setting that was inferred from a blotter, and the reason."""

    value: object
    reason: str
    data: dict[str, list[str]] | None = None
    """The `headers` of the unused columns, for `columns_left_out`."""


class PostedBookOut(BookOut):
    """A book that has been posted or imported, and how it was resolved."""

    resolved_on: dict[str, str]
    """The snapshot of each underlying on which something was resolved."""
    inferred: dict[str, BlotterInference] | None = None
    """How a blotter was read."""
    snapshots: dict[str, str] | None = None
    """The snapshots that were made from the file's prices, by underlying."""
    not_made: dict[str, str] | None = None
    """Why the file's prices did not make a snapshot of each other underlying that has none."""
    warnings: list[WarningOut]


class TradedBookOut(PostedBookOut):
    """The book that some trades have made. Its `positions` are only those that the request added or exercised."""

    base: str
    """The id of the book that the trades were added to."""


class PositionError(Answer):
    """Why a position could not be priced."""

    code: str
    detail: str


class UnpricedPosition(Answer):
    """A position that could not be priced, with its error."""

    id: Id
    error: PositionError


class _AboutBook(Answer):
    book: str
    unpriced: list[Id]
    """The ids of the positions that are missing from the totals."""
    warnings: list[WarningOut]


class _InOneCurrency(Answer):
    currency: str | None = None
    """The reporting currency of `total` and `groups`."""
    fx_rates: dict[str, float] | None = None
    """The rate at which each other currency was converted."""


class QuoteOut(Answer):
    """The market's bid and ask for a notional of 1, in cash. A chain of single prices gives that price as both."""

    bid: float | None
    ask: float | None


class PositionRisk(Answer):
    """One position's value and greeks."""

    id: Id
    total: str
    """The name of the total that this position counts in."""
    price: float
    paid: float
    """Cash paid before today, and so no longer in the price."""
    cost: float | None = None
    """The notional times the price of its `trade`, plus fees. A future costs only its fees. Null with no `trade`."""
    pnl: float | None = None
    """`price` plus `paid` less `cost`. Null with no `trade`."""
    state: str
    quote: QuoteOut | None = None
    """Given where the snapshot's chain quotes this very option."""
    model_price: float | None = None
    """The model's price, where `price` has been marked to mid."""
    greeks: dict[str, float]
    asset_greeks: dict[str, dict[str, float]] | None = None
    """The greeks to each further underlying of a multi-asset contract."""
    standard_error: float | None = None
    greek_errors: dict[str, float] | None = None
    """The greeks' standard errors. Given with `standard_error`, for a Monte Carlo price."""


class _Total(Answer):
    underlying: str
    currency: str | None
    """The payment currency, or null for the underlying's own."""
    smile_dynamic: Dynamic | None
    positions: int
    unpriced: int
    """How many of its positions are in none of its sums."""
    standard_error: float
    """The sum of the standard errors of its Monte Carlo prices, and so an upper bound."""


class RiskTotal(_Total):
    """The netted value and greeks of the positions on one underlying in one currency."""

    price: float
    paid: float
    cost: float | None = None
    pnl: float | None = None
    """The P&L of the positions that have a `trade`. Null if the book has no trade and no reporting currency."""
    greeks: dict[str, float]
    greek_errors: dict[str, float]
    lacks: dict[str, int]
    """The number of priced positions that are missing from a greek, from `pnl` or from `vegas`."""
    labels: list[str] | None
    times: list[float] | None
    strikes: list[float] | None
    vegas: list[float] | None
    """One vega for each label, as the `vegas` route gives them."""


class HoldingOut(Answer):
    """The positions in one contract, netted. Amounts are in the currency of its total."""

    underlying: str | None
    total: str
    instrument: dict[str, object]
    """The contract in today's shares, with the net notional."""
    notional: float
    """What is still held. It is 0 once the contract has been closed, has expired or has been exercised."""
    price: float
    average_price: float | None
    """The average cost of what is held, without fees. Null if nothing is held, or a position has no `trade`."""
    realised: float | None
    """The P&L of what has been closed, with every fee, dividend and payment. Null if a position has no `trade`."""
    unrealised: float | None
    fees: float


class ReportedTotal(Answer):
    """Value, P&L and cash greeks in the reporting currency."""

    positions: int
    unpriced: int
    price: float
    paid: float
    cost: float
    pnl: float
    """The P&L of the positions that have a `trade`."""
    cash_greeks: dict[str, float]
    """`delta` times the spot, `gamma` as the change in that for 1%, `vega` for a point, and `theta` for a day."""
    lacks: dict[str, int]
    """The number of priced positions that are missing from `pnl`, or from a cash greek."""


class BookRiskOut(_AboutBook, _InOneCurrency):
    """A book's value and greeks, by position and netted."""

    snapshots: dict[str, str]
    positions: list[PositionRisk | UnpricedPosition]
    totals: dict[str, RiskTotal]
    """The totals by underlying. Positions paid in another currency have their own, such as `SPX in EUR`."""
    holdings: list[HoldingOut] | None = None
    """The positions netted by contract. Given if the book has a `trade` or there is a reporting currency."""
    total: ReportedTotal | None = None
    groups: dict[str, ReportedTotal] | None = None
    currency_deltas: dict[str, float] | None = None
    """The net amount of each currency to which the P&L is exposed."""


class ScenariosOut(_AboutBook, _InOneCurrency):
    """A book's P&L over a scenario ladder."""

    snapshots: dict[str, str]
    spot_shifts: list[float]
    vol_shifts: list[float]
    days: list[int]
    profits: dict[str, list[list[list[float]]]]
    """Each total's P&L as [day][vol][spot]: the change in price, plus the cash paid on the way."""
    total: list[list[list[float]]] | None = None
    """The whole book's P&L in the reporting currency, in the same form."""
    groups: dict[str, list[list[list[float]]]] | None = None
    lacking: dict[str, list[list[list[int]]]]
    """The number of positions missing from each cell, for each total that lacks any."""
    prices: dict[str, float]
    """Each total's price today."""
    standard_errors: dict[str, float]
    """The Monte Carlo standard errors of `prices`."""
    smile_dynamics: dict[str, Dynamic]
    """The smile dynamic used for each underlying."""
    errors: list[UnpricedPosition]
    """The errors of the first 1,000 positions in `unpriced`."""


class _Profit(Answer):
    profit: float
    """The P&L: `to_price` less `from_price`, plus the cash paid in between, less the cost of new trades."""
    from_price: float
    to_price: float
    steps: dict[str, float]
    """The P&L of the steps `time`, `spot`, `vol`, `rates`, `cash` and `trades`, which add up to `profit`."""
    decay: float | None = None
    """What the passing of time earned by itself: `time` plus `cash`, in which a payment cancels."""
    by_greeks: dict[str, float]
    """The P&L that each greek explains. The steps `trades` and `fx` are repeated here, where there can be any."""
    unexplained: float
    """The P&L less the sum of `by_greeks`."""


class PositionProfit(_Profit):
    """One position's P&L explain."""

    id: Id
    total: str
    state: str
    """The position's state at the ending snapshot."""
    standard_error: float | None = None


class ProfitTotal(_Profit, _Total):
    """The P&L explain of the positions on one underlying in one currency."""


class ReportedProfit(_Profit):
    """A P&L explain in the reporting currency. Its steps also have `fx`, the move in exchange rates."""


class ExplainOut(_AboutBook, _InOneCurrency):
    """A book's P&L explain between two sets of snapshots."""

    from_snapshots: dict[str, str]
    to_snapshots: dict[str, str]
    positions: list[PositionProfit | UnpricedPosition]
    totals: dict[str, ProfitTotal]
    from_fx_rates: dict[str, float] | None = None
    total: ReportedProfit | None = None
    groups: dict[str, ReportedProfit] | None = None


class CalendarEventOut(Answer):
    """Something that is coming to one position. Amounts are for its whole notional, in its own currency."""

    date: str
    """The day. For a barrier, the first day on which it is monitored."""
    type: EventType
    underlying: str
    position: Id
    notional: float | None = None
    delivery_date: str | None = None
    """When an expiry is paid."""
    strike: float | None = None
    level: float | None = None
    """A barrier's level."""
    distance: float | None = None
    """The spot over the strike or the level, less 1."""
    pin_risk: bool | None = None
    """Whether the strike is within one trading day's standard deviation of the spot."""
    standard_deviations: float | None = None
    """A barrier's distance from the spot, over the period. Only a barrier within 2 is listed."""
    amount: float | None = None
    """A payment that has been fixed, or the dividend of a holding of shares."""
    cash: float | None = None
    """The dividend of one share."""
    ratio: float | None = None
    """A split's new shares for each old one."""
    exercise: bool | None = None
    """Whether an American call should be exercised the day before the ex-date. If it is short, expect assignment."""
    exercise_gain: float | None = None
    """What the holder of the call would lose by not exercising, if the price stays where it is."""


class CalendarOut(_AboutBook):
    """What is coming to a book, in date order."""

    snapshots: dict[str, str]
    days: int
    events: list[CalendarEventOut]
    errors: list[UnpricedPosition]
    """Why each position in `unpriced` could not be priced. Those positions have no events."""
