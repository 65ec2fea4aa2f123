"""A panel as JSON columns."""

from typing import Annotated

import numpy as np
from pydantic import Field, StringConstraints

from app import limits
from app.schemas.common import Input, Price, Rate, Vol, between, read_moment
from app.schemas.panels import MONEYNESS
from engine import limits as engine_limits
from engine.errors import Invalid, require_length
from engine.factors.panel import Panel

_ROWS = between(1, limits.PANEL_ROWS)


class PanelIn(Input):
    """A history of vols, as columns of equal length with one row for each quote."""

    date: Annotated[list[Annotated[str, StringConstraints(max_length=40)]], _ROWS]
    maturity: Annotated[list[Annotated[float, Field(ge=1e-6, le=engine_limits.YEARS)]], _ROWS]
    """The time to expiry, in years."""
    moneyness: Annotated[list[Annotated[float, Field(ge=MONEYNESS[0], le=MONEYNESS[1])]], _ROWS]
    """The strike over the forward."""
    vol: Annotated[list[Vol], _ROWS]
    spot: Annotated[list[Price], _ROWS] | None = None
    rate: Annotated[list[Rate], _ROWS] | None = None

    def to_engine(self) -> Panel:
        """The engine's panel, after checking the dates and the columns' lengths."""
        days = {}
        for text in dict.fromkeys(self.date):
            try:
                days[text] = read_moment(text).toordinal()
            except ValueError as error:
                raise Invalid(str(error), "date", self.date.index(text)) from None
        for name, column in self:
            require_length(column or self.date, len(self.date), "date", name)
        ordinals = np.array([days[text] for text in self.date])
        daily = (None if each is None else np.array(each) for each in (self.spot, self.rate))
        return Panel.of(ordinals, np.array(self.maturity), np.array(self.moneyness), np.array(self.vol), *daily)
