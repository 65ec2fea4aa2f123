"""One row of a blotter, once it is known what the row holds."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

from app.ingest.tables.table import Table
from app.schemas.common import Json, write_time
from engine.errors import Invalid


@dataclass(eq=False)
class Line:
    """A position or a transaction, with what its row says about it. Prices are for one unit of notional."""

    table: Table
    row: int
    underlying: str | None
    instrument: Json
    """The instrument's terms. Its notional is `units`."""
    quantity: float
    """The signed number of contracts."""
    multiplier: float = 1.0
    fields: Json = field(default_factory=dict)
    """The position's other fields, such as its id or its model."""
    numbers: dict[str, float] = field(default_factory=dict)
    """The row's prices and amounts, as they were written."""
    effect: str | None = None
    """What a transaction does: `open`, `close`, `expire` or `deliver`. None if it does not say."""
    time: date | None = None
    account: str | None = None
    currency: str | None = None
    mark: float | None = None
    cost_price: float | None = None
    fees: float = 0.0
    is_priced_in_coin: bool = False

    @property
    def units(self) -> float:
        """The signed notional."""
        return self.quantity * self.multiplier

    @property
    def expiry_day(self) -> date | None:
        """The day of the expiry. None if there is none, or it is a tenor or a number of years."""
        with suppress(ValueError):
            return date.fromisoformat(str(self.instrument.get("expiry"))[:10])
        return None

    def fault(self, detail: str) -> Invalid:
        """An error that names this row."""
        return self.table.fault(detail, self.row)

    def position(self) -> Json:
        """The position of a book's request."""
        position = self.fields | {"instrument": self.instrument | {"notional": self.units}}
        if self.underlying:
            position["underlying"] = self.underlying
        if self.cost_price is not None:
            when = {"time": write_time(self.time)} if self.time else {}
            position["trade"] = when | {"price": self.cost_price} | ({"fees": self.fees} if self.fees else {})
        if self.account:
            position["tags"] = {"account": self.account}
        return position
