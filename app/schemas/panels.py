"""The request schema and the summary of a panel, which is a history of implied vols."""

from typing import Annotated

from app import limits
from app.schemas.common import (
    Input,
    Json,
    Reference,
    between,
)
from engine.factors.panel import Panel

MONEYNESS = (0.001, 50.0)


class HistoryIn(Input):
    """A request about a history of implied vols, given as a panel or as snapshots."""

    panel: Reference | None = None
    """A panel's id, or `latest`."""
    snapshots: Annotated[list[Reference], between(1, limits.PANEL_SNAPSHOTS)] | None = None
    """Snapshots of one underlying, one a day, in place of a panel."""


def panel_json(panel: Panel) -> Json:
    """A panel's size and its ranges of dates, moneyness and maturity, as JSON."""
    return {
        "rows": panel.vols.size,
        "days": len(panel),
        "first": panel.dates[0].isoformat(),
        "last": panel.dates[-1].isoformat(),
        "moneyness": [panel.moneyness.min(), panel.moneyness.max()],
        "maturity": [panel.maturities.min(), panel.maturities.max()],
        "has_spots": bool(panel.spots.all()),
    }
