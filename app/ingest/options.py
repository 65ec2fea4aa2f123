"""The caller's options for an import."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from app.ingest.known.contract_months import ExpiryDay
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.moments import Order
from app.ingest.tables.numbers import Mark
from engine.black.delta import AtmKind, DeltaKind
from engine.building import SurfaceMethod
from engine.dates.timeline import When
from engine.quotes.sheet import StrangleType
from engine.quotes.strike_grid import StrikeType


@dataclass(frozen=True, kw_only=True)
class Options:
    """Import options. Each is a query parameter, and overrides the file."""

    underlying: str | None = None
    as_of: date | None = None
    spot: float | None = None
    rate: float | None = None
    asset_yield: float | None = None
    exercise: Literal["european", "american"] | None = None
    premium: Literal["cash", "asset"] | None = None
    expiry: When | None = None
    right: Literal["call", "put"] | None = None
    date_order: Order | None = None
    decimal: Mark | None = None
    vol_unit: Literal["decimal", "percent"] | None = None
    strike_type: StrikeType | None = None
    delta: DeltaKind | None = None
    atm: AtmKind | None = None
    expiry_time: str | None = None
    strangle_type: StrangleType | None = None
    method: SurfaceMethod | None = None
    beta: float | None = None
    on_arbitrage: Literal["reject", "report"] | None = None
    columns: Vocabulary = field(default_factory=Vocabulary)
    sheet: str | None = None
    strike_scale: float | None = None
    expiry_day: ExpiryDay | None = None
    margined: bool = False
    history_columns: Vocabulary = field(default_factory=Vocabulary)
    """The part of the parameter `columns` that is about files of past prices and of dividends."""
