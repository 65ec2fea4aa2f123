"""The response schemas for books, and for their risk, scenarios and P&L explain."""

from app.api.books.positions import PositionIn
from app.schemas.common import Answer, WarningOut
from engine.risk.smile_dynamics import Dynamic

Id = str | int


class BookSummary(Answer):
    """A book without its positions."""

    id: str
    name: str
    position_count: int
    underlyings: list[str]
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
    """The positions, with dates and strikes resolved. Posting these under the same name gives the same id."""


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
    warnings: list[WarningOut]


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


class PositionRisk(Answer):
    """One position's value and greeks."""

    id: Id
    total: str
    """The name of the total that this position counts in."""
    price: float
    paid: float
    """Cash paid before today, and so no longer in the price."""
    state: str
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
    greeks: dict[str, float]
    greek_errors: dict[str, float]
    lacks: dict[str, int]
    """The number of priced positions that are missing from a greek, or from `vegas`."""
    labels: list[str] | None
    times: list[float] | None
    strikes: list[float] | None
    vegas: list[float] | None
    """One vega for each label, as the `vegas` route gives them."""


class BookRiskOut(_AboutBook):
    """A book's value and greeks, by position and netted."""

    snapshots: dict[str, str]
    positions: list[PositionRisk | UnpricedPosition]
    totals: dict[str, RiskTotal]
    """The totals by underlying. Positions paid in another currency have their own, such as `SPX in EUR`."""


class ScenariosOut(_AboutBook):
    """A book's P&L over a scenario ladder."""

    snapshots: dict[str, str]
    spot_shifts: list[float]
    vol_shifts: list[float]
    days: list[int]
    profits: dict[str, list[list[list[float]]]]
    """Each total's P&L as [day][vol][spot]: the change in price, plus the cash paid on the way."""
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
    """The P&L: `to_price` less `from_price`, plus the cash paid in between."""
    from_price: float
    to_price: float
    steps: dict[str, float]
    """The P&L of the steps `time`, `spot`, `vol`, `rates` and `cash`, which add up to `profit`."""
    by_greeks: dict[str, float]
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


class ExplainOut(_AboutBook):
    """A book's P&L explain between two sets of snapshots."""

    from_snapshots: dict[str, str]
    to_snapshots: dict[str, str]
    positions: list[PositionProfit | UnpricedPosition]
    totals: dict[str, ProfitTotal]
