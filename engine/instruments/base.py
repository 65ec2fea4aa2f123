"""What every contract has. A sign is +1 for a call and -1 for a put; times are years; payments are made at delivery."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

from engine.dates.timeline import Expiry
from engine.errors import Unsupported
from engine.instruments.past import Past


class Quanto(NamedTuple):
    """Payment in a third currency: its rate, and the vol and the correlation of the price of a domestic unit in it."""

    rate: float
    vol: float
    correlation: float


@dataclass(frozen=True, kw_only=True)
class Contract:
    """The terms and behaviour that every instrument shares."""

    expiry: Expiry
    notional: float = 1.0
    quanto: Quanto | None = None
    past: Past | None = field(default=None, compare=False)
    """The record of what has already happened to the trade. The other terms describe what is left of it."""

    is_linear: ClassVar[bool] = False
    """Whether its value is linear in the spot, so that it needs no model and feels no vol."""
    needs_simulation: ClassVar[bool] = False
    """Whether, on a smile, Monte Carlo is the only general method for it."""
    has_premium: ClassVar[bool] = True
    """Whether the FX market's delta conventions apply. The delta of a spot holding is the same in all of them."""

    @property
    def horizon(self) -> Expiry:
        """The expiry up to which the value depends on the curves."""
        return self.expiry

    @property
    def cash_paid(self) -> float:
        """All that the whole notional has paid before today."""
        return self.notional * math.fsum(payment.amount for payment in self.past.paid) if self.past else 0.0

    @property
    def has_early_exercise(self) -> bool:
        """Whether the holder may exercise before expiry."""
        return False

    def is_hit(self, spot: float) -> bool:
        """Whether a barrier has been hit, by this spot or earlier."""
        return False

    def state(self, spot: float) -> str | None:
        """The life-cycle state, such as `alive`, `knocked_out` or `expired`. None with no barrier and no past."""
        return self.past.state if self.past else None

    def parts(self, spot: float) -> list["Contract"]:
        """Simpler contracts whose values add up to this one's, each with its own notional."""
        return [self]

    @property
    def quiet_time(self) -> float:
        """The years that can pass before the contract loses one of its dates."""
        return self.expiry.time

    def aged(self, years: float) -> Self:
        """The contract as it stands `years` later, which must be less than `quiet_time`."""
        return replace(self, expiry=self.expiry.aged(years))

    @property
    def needs_final_price(self) -> bool:
        """Whether settling the contract needs the price at expiry."""
        return True

    def final_payoff(self, price: float) -> float:
        """The payoff of a unit notional, once every date has come and `price` is the final price."""
        raise Unsupported("this instrument cannot be settled from a history", "expiry")
