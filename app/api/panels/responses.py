"""What the service says about a stored panel."""

from app.schemas.common import (
    Answer,
    Json,
    WarningOut,
)


class PanelSummary(Answer):
    """The size, dates and ranges of a stored history of vols."""

    id: str
    rows: int
    days: int
    first: str
    last: str
    moneyness: list[float]
    """The lowest and the highest moneyness. `maturity` has the same form."""
    maturity: list[float]
    has_spots: bool


class PanelOut(PanelSummary):
    """A posted panel's summary, with what was inferred from its files and any warnings."""

    inferred: dict[str, Json]
    warnings: list[WarningOut]


class PanelPage(Answer):
    """One page of stored panels, newest first."""

    items: list[PanelSummary]
    total: int
    next_offset: int | None
