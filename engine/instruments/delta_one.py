"""What a desk holds beside its options: the asset itself, futures and cash."""

from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar, NamedTuple, Self

from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.instruments.terminal import ModelFree


def today_on(carry: Carry) -> Expiry:
    """An expiry that is now, with no wait for delivery."""
    today = carry.timeline.today
    return Expiry(0.0, 0.0, today, today)


class Delivery(NamedTuple):
    """When an option delivered the asset, and the strike that was paid for each unit."""

    time: date
    strike: float


@dataclass(frozen=True, kw_only=True)
class Asset(ModelFree):
    """Shares, coins or units of the foreign currency, each worth the spot."""

    has_premium: ClassVar[bool] = False
    delivered: Delivery | None = None
    """Set if the asset came from the exercise of an option."""

    def value_on(self, carry: Carry) -> float:
        return carry.spot


@dataclass(frozen=True, kw_only=True)
class Cash(ModelFree):
    """Cash that earns no interest."""

    has_premium: ClassVar[bool] = False
    owed: float = 1.0

    def value_on(self, carry: Carry) -> float:
        return 1.0


@dataclass(frozen=True, kw_only=True)
class Future(ModelFree):
    """A future that was entered at `strike`. It is margined daily, so its value is not discounted."""

    strike: float
    matures: Expiry | None = None
    """The future's own expiry. None for a perpetual, whose price is the spot."""
    inverse: bool = False
    """Whether the notional is in the quote currency, and the P&L is in the asset."""

    @property
    def horizon(self) -> Expiry:
        return self.matures or self.expiry

    def aged(self, years: float) -> Self:
        return replace(self, matures=self.matures and self.matures.aged(years))

    def value_on(self, carry: Carry) -> float:
        future = carry.forward(self.matures).price if self.matures else carry.spot
        return self.value_at(future, carry.spot)

    def value_at(self, future: float, spot: float) -> float:
        """The value of a unit notional at these prices, in the quote currency."""
        return (1 / self.strike - 1 / future) * spot if self.inverse else future - self.strike

    def final_payoff(self, price: float) -> float:
        return self.value_at(price, price)
