"""The correlation of several assets' shocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.errors import Invalid
from engine.numerics.arrays import Floats

_ROUNDING = 1e-12
_SHIFTS = 0.5 ** np.arange(1, 14)  # those tried for room; a bump of less than the last would be all noise


@dataclass(frozen=True, eq=False)
class Correlation:
    """A correlation matrix of several assets."""

    matrix: Floats

    @classmethod
    def of(cls, given: float | Sequence[Sequence[float]], assets: int) -> "Correlation":
        """A checked correlation matrix, from one number for every pair or from its rows."""
        rows = given if isinstance(given, Sequence) else np.where(np.eye(assets), 1.0, given).tolist()
        if [len(row) for row in rows] != [assets] * assets:
            raise Invalid(f"must be one number, or a {assets} by {assets} matrix", "correlation")
        matrix = np.array(rows, float)
        if not (np.allclose(matrix, matrix.T, 0, _ROUNDING) and np.allclose(np.diag(matrix), 1, 0, _ROUNDING)):
            raise Invalid("must be symmetric, with ones on its diagonal", "correlation")
        if (least := cls(matrix).least_eigenvalue) < -_ROUNDING:
            raise Invalid(f"is not positive semi-definite: it has an eigenvalue of {least:.3g}", "correlation")
        return cls(matrix)

    @property
    def least_eigenvalue(self) -> float:
        """The smallest eigenvalue, which is negative if the matrix is not a valid correlation."""
        return np.linalg.eigvalsh(self.matrix).item(0)

    @cached_property
    def mixing(self) -> Floats:
        """The symmetric square root. It exists for a singular matrix, and a small move changes each path a little."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.matrix)
        return (eigenvectors * np.sqrt(np.where(eigenvalues > _ROUNDING, eigenvalues, 0.0))) @ eigenvectors.T

    def shifted(self, shift: float) -> "Correlation":
        """The matrix with `shift` added to the correlation of every pair."""
        return Correlation(self.matrix + shift * (1 - np.eye(len(self.matrix))))

    def room(self, side: float) -> float:
        """About how far every pair can move, down (-1) or up (1), and still make a correlation."""
        possible = (shift for shift in _SHIFTS.tolist() if self.shifted(side * shift).least_eigenvalue >= -_ROUNDING)
        return next(possible, 0.0)
