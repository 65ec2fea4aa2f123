"""Searching a family of smiles for the one that meets an expiry's broker quotes.

The unknowns are the family's own and, with market strangles, the smile strangles. Misses are shares of the
at-the-money vol: one at each node, and one for each market strangle's premium.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.quotes import strangles
from engine.quotes.broker_smile import BrokerSmile

Family = Callable[[Floats, Floats], Floats]
"""A parametric smile: maps a parameter vector and log-moneyness k to the vol at each k."""

_EXACT = 1e-8  # a root is found to this or better, and a near miss is far worse
_NO_SMILE = 1e3  # the miss that turns a search back from where a strike or a vol does not exist
_DIFFERENCE = 1e-6  # the finite-difference step
_SETTLED = 2e-8  # a step this small is the noise of the slopes
_FAINT = 1e-7  # a weight that only chooses among exact answers
_LONGEST_STEP = 0.5
_NEWTON_STEPS = 40


@dataclass(frozen=True, eq=False)
class SmileFit:
    """One trial of the search: the family's parameters (`point`), the smile strangles and the resulting misses."""

    point: Floats
    smile_strangles: Floats
    misses: Floats

    @property
    def is_exact(self) -> bool:
        """Whether every quote is met to the solver's tolerance."""
        return bool(np.abs(self.misses).max() < _EXACT)

    @property
    def cost(self) -> float:
        """The sum of the squared misses."""
        return float(self.misses @ self.misses)


class SmileSearch:
    """Fits a `Family` of smiles to one expiry's broker quotes."""

    def __init__(self, smile: BrokerSmile, family: Family) -> None:
        self.smile, self.family = smile, family
        self.free = len(smile.deltas) if smile.in_premium else 0
        self.market_k = np.log(smile.market_nodes[0, :-1])

    def at(self, point: Floats, smile_strangles: Floats | None = None) -> SmileFit:
        """Evaluate the misses at these parameters. The smile strangles default to the first guess."""
        smile = self.smile
        smile_strangles = smile.first_guess if smile_strangles is None else smile_strangles
        nodes = smile.nodes(smile_strangles)
        if np.isnan(nodes).any():
            return SmileFit(point, smile_strangles, np.full(smile.size + self.free, _NO_SMILE))
        vols = self.family(point, np.concatenate([np.log(nodes[0]), self.market_k]))
        in_premium = strangles.vol_misses(vols[smile.size :], smile.market_nodes, smile.root_time) if self.free else ()
        misses = np.concatenate([vols[: smile.size] - nodes[1], in_premium]) / smile.atm
        return SmileFit(point, smile_strangles, np.where(np.isfinite(misses), misses, _NO_SMILE))

    def nearest(
        self, start: SmileFit, bounds: tuple[Floats, Floats], trials: int, penalty: Floats | None = None
    ) -> SmileFit:
        """Minimise the squares of the misses, and of `penalty @ point`, in at most `trials` evaluations."""

        def residuals(unknowns: Floats) -> Floats:
            checkpoint()
            fit = self._unpacked(unknowns)
            return fit.misses if penalty is None else np.concatenate([fit.misses, penalty @ fit.point])

        low, high = np.r_[bounds[0], [-np.inf] * self.free], np.r_[bounds[1], [np.inf] * self.free]
        first = np.clip(self._packed(start), low, high)
        result = least_squares(
            residuals, first, bounds=(low, high), max_nfev=trials, ftol=1e-12, xtol=1e-12, gtol=1e-15
        )
        return self._unpacked(result.x)

    def smoothest(self, start: SmileFit, roughness: Floats) -> SmileFit:
        """Find the point that meets the quotes with the smallest `roughness @ point`, by Gauss-Newton steps.

        The answer is not exact if the steps do not settle. They are damped once they stop shrinking.
        """
        faint = _FAINT * np.hstack([roughness, np.zeros((len(roughness), self.free))])
        fit, damping, last_length = start, 1.0, np.inf
        for _ in range(_NEWTON_STEPS):
            checkpoint()
            unknowns = self._packed(fit)
            moved = [self._unpacked(unknowns + step).misses for step in _DIFFERENCE * np.eye(unknowns.size)]
            slopes = (np.array(moved) - fit.misses).T / _DIFFERENCE
            step = np.linalg.lstsq(np.vstack([slopes, faint]), -np.r_[fit.misses, faint @ unknowns])[0]
            length = float(np.abs(step).max())
            if length > last_length:
                damping /= 2
            fit = self._unpacked(unknowns + step * damping / max(1.0, length / _LONGEST_STEP))
            if length < _SETTLED or damping < 0.2:
                break
            last_length = length
        return fit

    def _packed(self, fit: SmileFit) -> Floats:
        return np.concatenate([fit.point, fit.smile_strangles[: self.free] / self.smile.atm])

    def _unpacked(self, unknowns: Floats) -> SmileFit:
        count = unknowns.size - self.free
        return self.at(unknowns[:count], self.smile.atm * unknowns[count:] if self.free else None)
