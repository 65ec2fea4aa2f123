"""The schemas of the asset itself, of futures and of cash."""

from typing import Any, Literal

from app.schemas.common import Amount, Currency, Time
from app.schemas.instruments.options import InstrumentBase
from engine.errors import Invalid
from engine.trades.delta_one import AssetTrade, CashTrade, FutureTrade


class SpotAssetIn(InstrumentBase):
    """Shares, coins or units of the foreign currency, at the spot. In a book, shares are paid their dividends."""

    trade_class = AssetTrade
    type: Literal["asset"]


class FutureIn(InstrumentBase):
    """A future or a perpetual. It is worth the notional times the future's price less `strike`, undiscounted."""

    trade_class = FutureTrade
    type: Literal["future"]
    strike: Amount | None = None
    """The entry price. In a book it may be left to the position's `trade.price`."""
    expiry: Time | None = None
    """Leave it out for a perpetual, whose price is the spot."""
    inverse: bool = False
    """If true, the notional is in the quote currency, and the P&L is notional (1/strike - 1/future) of the asset."""

    def _trade_terms(self) -> dict[str, Any]:
        if self.strike is None:
            raise Invalid("is required: it is the price at which the future was entered", "strike")
        return super()._trade_terms()


class CashIn(InstrumentBase):
    """An amount of cash, which earns no interest. In a book it needs no underlying."""

    trade_class = CashTrade
    type: Literal["cash"]
    currency: Currency | None = None
    """Default: the underlying's currency, or with no underlying the book's."""
