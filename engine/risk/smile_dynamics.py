"""What the smile does as the spot moves, and what that does to a contract that is priced at one vol."""

from typing import Literal, NamedTuple

from engine.errors import Notice, Unsupported
from engine.risk.market_and_model import MarketAndModel

Dynamic = Literal["sticky_strike", "sticky_moneyness", "sticky_local_vol"]
Greeks = dict[str, float]


def require_possible(dynamic: Dynamic | None, scenario: MarketAndModel) -> None:
    """Refuse any dynamic but sticky moneyness for a model with its own smile."""
    if dynamic not in (None, "sticky_moneyness") and scenario.model and scenario.has_own_smile:
        raise Unsupported(
            f"the smile of {scenario.model.name} follows from its parameters, and moves with the spot; "
            "ask for sticky_moneyness, or price on the surface",
            "smile_dynamic",
        )


def mixed_notices(dynamics: set[str]) -> list[Notice]:
    """A warning if a book's greeks were taken under more than one smile dynamic."""
    if len(dynamics) < 2:
        return []
    detail = (
        f"these rows' deltas and gammas hold different things fixed ({', '.join(sorted(dynamics))}), "
        "so they do not add up; set smile_dynamic"
    )
    return [Notice("mixed_dynamics", detail)]


class VolMotion(NamedTuple):
    """Derivatives of the implied vol of one strike and expiry."""

    by_spot: float = 0.0
    by_spot_twice: float = 0.0
    by_spot_and_shift: float = 0.0
    """How `by_spot` changes with a parallel shift of the surface."""

    @classmethod
    def between(cls, held: Greeks, moving: Greeks) -> "VolMotion":
        """The motion that turns an option's greeks at a fixed vol into those with the vol moving."""
        by_spot = (moving["delta"] - held["delta"]) / held["vega"]
        first_order = cls(by_spot).applied(held)
        return cls(by_spot, *((moving[name] - first_order[name]) / held["vega"] for name in ("gamma", "vanna")))

    def applied(self, held: Greeks) -> Greeks:
        """Delta, gamma and vanna by the chain rule, from the greeks at a fixed vol."""
        vega, vanna, volga, slope = held["vega"], held["vanna"], held["volga"], self.by_spot
        return {
            "delta": held["delta"] + vega * slope,
            "gamma": held["gamma"] + 2 * vanna * slope + volga * slope**2 + vega * self.by_spot_twice,
            "vanna": vanna + volga * slope + vega * self.by_spot_and_shift,
        }
