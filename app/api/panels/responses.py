"""What the service says about a stored panel."""

from app.schemas.common import (
    Answer,
    Json,
    WarningOut,
)


class PanelSummary(Answer):
    id: str
    rows: int
    days: int
    first: str
    last: str
    moneyness: list[float]
    """The lowest and the highest, as for `maturity`."""
    maturity: list[float]
    has_spots: bool


class PanelOut(PanelSummary):
    inferred: dict[str, Json]
    warnings: list[WarningOut]


class PanelPage(Answer):
    items: list[PanelSummary]
    total: int
    next_offset: int | None
