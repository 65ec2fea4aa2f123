"""What a pricer answers."""

from dataclasses import dataclass, field

from engine.errors import Notice


@dataclass(slots=True)
class Valuation:
    """Present values of a unit notional."""

    price: float
    method: str = ""
    vol: float | None = None
    """The implied vol at the contract's strike."""
    parts: dict[str, float] = field(default_factory=dict)
    """Other amounts, such as a digital's Black price."""
    greeks: dict[str, float] = field(default_factory=dict)
    """Those that the method yields along with the price."""
    notices: tuple[Notice, ...] = ()
