"""Books, and what is worked out from them."""

from app.api.books.positions import PositionIn
from app.schemas.common import Answer, WarningOut
from engine.risk.smile_dynamics import Dynamic

Id = str | int


class BookSummary(Answer):
    id: str
    name: str
    position_count: int
    underlyings: list[str]
    created_at: str | None = None
    """Not after a dry run."""


class BookPage(Answer):
    items: list[BookSummary]
    total: int
    next_offset: int | None


class BookOut(BookSummary):
    positions: list[PositionIn]
    """With their dates and strikes. Posting these under the same name gives the same id."""


class BlotterInference(Answer):
    value: object
    reason: str
    data: dict[str, list[str]] | None = None
    """For `columns_left_out`: their `headers`."""


class PostedBookOut(BookOut):
    resolved_on: dict[str, str]
    """The snapshot of each underlying on which something was resolved."""
    inferred: dict[str, BlotterInference] | None = None
    """How a blotter was read."""
    warnings: list[WarningOut]


class PositionError(Answer):
    code: str
    detail: str


class UnpricedPosition(Answer):
    id: Id
    error: PositionError


class _AboutBook(Answer):
    book: str
    unpriced: list[Id]
    """The positions that the totals lack."""
    warnings: list[WarningOut]


class PositionRisk(Answer):
    id: Id
    total: str
    """The name of the one that it counts in."""
    price: float
    paid: float
    """Before today, and so no longer in the price."""
    state: str
    greeks: dict[str, float]
    asset_greeks: dict[str, dict[str, float]] | None = None
    """By each further underlying of a contract on several."""
    standard_error: float | None = None
    greek_errors: dict[str, float] | None = None
    """With `standard_error`, if it was simulated."""


class _Total(Answer):
    underlying: str
    currency: str | None
    """Null for the underlying's own."""
    smile_dynamic: Dynamic | None
    positions: int
    unpriced: int
    """How many of its positions are in none of its sums."""
    standard_error: float
    """The sum of those of its simulated prices, and so a bound."""


class RiskTotal(_Total):
    price: float
    paid: float
    greeks: dict[str, float]
    greek_errors: dict[str, float]
    lacks: dict[str, int]
    """For a greek, or `vegas`, how many priced positions are not in it."""
    labels: list[str] | None
    times: list[float] | None
    strikes: list[float] | None
    vegas: list[float] | None
    """One a label, as the `vegas` route gives them."""


class BookRiskOut(_AboutBook):
    snapshots: dict[str, str]
    positions: list[PositionRisk | UnpricedPosition]
    totals: dict[str, RiskTotal]
    """By underlying. What is paid in another currency stands apart, as in `SPX in EUR`."""


class ScenariosOut(_AboutBook):
    snapshots: dict[str, str]
    spot_shifts: list[float]
    vol_shifts: list[float]
    days: list[int]
    profits: dict[str, list[list[list[float]]]]
    """By total, as [day][vol][spot]: the change in price, plus the cash paid on the way."""
    lacking: dict[str, list[list[list[int]]]]
    """For a total that lacks positions in any cell, how many in each."""
    prices: dict[str, float]
    """Today's."""
    standard_errors: dict[str, float]
    """Of those prices."""
    smile_dynamics: dict[str, Dynamic]
    """By underlying."""
    errors: list[UnpricedPosition]
    """Of the first 1,000 in `unpriced`."""


class _Profit(Answer):
    profit: float
    """`to_price` less `from_price`, plus the cash paid in between."""
    from_price: float
    to_price: float
    steps: dict[str, float]
    """`time`, `spot`, `vol`, `rates` and `cash`, which add up to the profit."""
    by_greeks: dict[str, float]
    unexplained: float
    """The profit, less all of `by_greeks`."""


class PositionProfit(_Profit):
    id: Id
    total: str
    state: str
    """At the end."""
    standard_error: float | None = None


class ProfitTotal(_Profit, _Total):
    pass


class ExplainOut(_AboutBook):
    from_snapshots: dict[str, str]
    to_snapshots: dict[str, str]
    positions: list[PositionProfit | UnpricedPosition]
    totals: dict[str, ProfitTotal]
