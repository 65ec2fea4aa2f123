"""What has already happened to a running trade."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from engine.errors import Notice
from engine.quotes.history import Fixing


class Payment(NamedTuple):
    """A cash payment on a date."""

    date: date
    amount: float
    """The amount for a unit notional."""


@dataclass(frozen=True)
class Past:
    """A trade's life-cycle state, its fixings and payments so far, and any warnings about its history."""

    state: str = "alive"
    fixed: tuple[Fixing, ...] = ()
    paid: tuple[Payment, ...] = ()
    """The payments made before today. What is due today or later is still in the price."""
    notices: tuple[Notice, ...] = ()
