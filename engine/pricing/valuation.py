"""The result that every pricer returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from engine.curves.carry import Forward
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
    greeks: Mapping[str, float] = field(default_factory=dict)
    """The delta and gamma that a PDE grid or a tree yields with the price. An American's assume no exercise now."""
    notices: tuple[Notice, ...] = ()
    refinement: int | None = None
    """The refinement of the PDE grid on which the price converged."""
    exercised: bool = False
    """Whether an American option is best exercised now."""
    forward: Forward | None = None
    """A quanto's forward in its payment currency. None where the market's own forward applies."""
    if_held: float | None = None
    """An American option's price, continued smoothly past its exercise boundary."""
