"""Splits and past dividends of a share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Split:
    """A share split. From the start of `ex_date`, each share has become `ratio` shares."""

    ex_date: date
    ratio: float


@dataclass(frozen=True)
class PaidDividend:
    """A dividend that has gone ex, as cash for each share."""

    ex_date: date
    cash: float


def shares_since(day: date, splits: Iterable[Split]) -> float:
    """How many shares one share of `day` has become, by those of `splits` that went ex after that day."""
    return math.prod((split.ratio for split in splits if split.ex_date > day), start=1.0)
