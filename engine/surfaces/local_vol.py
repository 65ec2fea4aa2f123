"""Local vol from any surface, clipped to bounds. Clipping is always reported."""

import math
from dataclasses import dataclass

import numpy as np

from engine.black.formula import log_time_values
from engine.errors import Notice
from engine.numerics.arrays import Floats
from engine.surfaces.surface import Surface

FLOOR, CAP = 0.01, 30.0
"""The bounds on local vol, as multiples of the at-the-money implied vol."""


@dataclass
class Clipping:
    """A running count of the local vols that had to be floored or capped."""

    floored: int = 0
    capped: int = 0

    def apply(self, variances: Floats, vol: float, counted: np.ndarray | bool = True) -> Floats:
        """Clip local variances to the bounds around `vol`, and count the clipped ones among `counted`."""
        low, high = (FLOOR * vol) ** 2, (CAP * vol) ** 2
        if not low <= variances.min() <= variances.max() <= high:
            self.floored += int(np.count_nonzero((variances < low) & counted))
            self.capped += int(np.count_nonzero(~(variances <= high) & counted))
            variances = np.where(variances <= high, np.maximum(variances, low), high)
        return variances

    @property
    def notices(self) -> tuple[Notice, ...]:
        """A warning if any local vol was clipped."""
        detail = (
            f"{self.floored} local vol(s) were floored at {FLOOR:g} and {self.capped} capped at {CAP:g} times the "
            "at-the-money vol, where the surface has arbitrage or next to no density; prices may be well off"
        )
        return (Notice("local_vol_clipped", detail),) if self.floored or self.capped else ()


def without_clipping(notices: tuple[Notice, ...]) -> tuple[Notice, ...]:
    """The warnings less those about clipping or correction, for a local vol that reprices its surface all the same."""
    return tuple(notice for notice in notices if notice.code not in ("local_vol_clipped", "local_vol_corrected"))


def by_dupire(surface: Surface, k: Floats, time: float, clipping: Clipping) -> Floats:
    """The clipped local vol at each log-moneyness k, by Dupire's formula (1994)."""
    return np.sqrt(clipping.apply(surface.local_variance(k, time), surface.typical_vol(time)))


def by_finite_differences(
    surface: Surface, k: Floats, time: float, clipping: Clipping, dx: float | None = None, dt: float | None = None
) -> Floats:
    """The vols with which a Crank-Nicolson step reprices bonds, forwards and calls (Andersen and Brotherton-Ratcliffe).

    The stencil is even in k, runs through each point, and steps from time - dt to time. In units of the
    forward bonds need no fitting, and the drift -v tanh(dx/2)/dx fits the forward exactly. A node's
    Arrow-Debreu price A is the butterfly on it. Summing their forward equation against a call's payoff
    leaves one unknown: the call's gain over the step is mean(A) v dt (1 - tanh(dx/2)) K (e^dx - 1)/(2 dx^2).
    """
    time = max(time, 1e-8)
    earlier = surface.expiries[surface.expiries < time - 1e-12]
    span = time - (float(earlier[-1]) if earlier.size else 0.0)
    total_vols = surface.vols(k, time) * math.sqrt(time)
    remoteness = 1 + np.abs(k) / total_vols  # prices far out change faster, and need a finer stencil
    widths = 0.01 * np.minimum(total_vols, 1.0) / remoteness if dx is None else np.full(k.size, dx)
    if dt is None:
        step = min(1e-4 * time / max(1.0, min(float(remoteness.max()), 100.0) / 5) ** 2, span)
    else:
        step = min(dt, time)
    stencil = k + np.outer([-1.0, 0.0, 1.0], widths)
    logs = [
        log_time_values(stencil.ravel(), surface.vols(stencil.ravel(), t) * math.sqrt(t)).reshape(stencil.shape)
        for t in (time - step, time)
    ]
    with np.errstate(all="ignore"):
        unit = logs[1][1]
        before, after = (np.exp(log_prices - unit) for log_prices in logs)
        straddles = (stencil[0] < 0) & (stencil[2] > 0)
        calls = 0.5 * (before + after) + np.where(straddles, np.maximum(-np.expm1(stencil), 0) * np.exp(-unit), 0.0)
        up, down = np.expm1(widths), -np.expm1(-widths)
        arrow_debreu = (calls[2] - calls[1]) / up - (calls[1] - calls[0]) / down  # times the strike
        variances = (after[1] - before[1]) * 2 * widths**2 / (arrow_debreu * step * (1 - np.tanh(widths / 2)) * up)
    return np.sqrt(clipping.apply(np.where(arrow_debreu > 0, variances, np.inf), surface.typical_vol(time)))
