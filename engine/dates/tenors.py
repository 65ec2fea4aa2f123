"""Tenors such as ON, 1W, 3M and 1Y."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from dateutil.relativedelta import relativedelta

from engine import limits
from engine.errors import Invalid

_PATTERN = re.compile(r"([0-9]{1,5})([DWMY])|([0-9]{1,3})Y([0-9]{1,2})M")
_NAMED = {"ON": 1, "O/N": 1, "SN": 1, "S/N": 1, "SW": 7}


@dataclass(frozen=True)
class Tenor:
    """A number of days, or of months."""

    days: int = 0
    months: int = 0
    overnight: bool = False

    @classmethod
    def parse(cls, text: str) -> "Tenor | None":
        """Parse text such as ON, 3M or 1Y6M. Returns None if it is not a tenor."""
        text = text.strip().upper()
        if text in _NAMED:
            return cls(days=_NAMED[text], overnight=text.startswith("O"))
        match = _PATTERN.fullmatch(text)
        if match is None:
            return None
        if match[3]:
            days, months = 0, 12 * int(match[3]) + int(match[4])
        else:
            count, unit = int(match[1]), match[2]
            days, months = count * {"D": 1, "W": 7}.get(unit, 0), count * {"M": 1, "Y": 12}.get(unit, 0)
        if days / 365 + months / 12 > limits.YEARS:
            raise Invalid(f"{text} is more than {limits.YEARS:g} years")
        return cls(days, months)

    def after(self, day: date) -> date:
        """The unadjusted date one tenor after `day`. A day that the month lacks becomes its last."""
        return day + (relativedelta(months=self.months) if self.months else timedelta(days=self.days))

    def __str__(self) -> str:
        if self.overnight:
            return "ON"
        if self.months:
            return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        return f"{self.days}D" if self.days % 7 or not self.days else f"{self.days // 7}W"
