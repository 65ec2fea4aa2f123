"""Slopes of a book's prices, with the standard errors of those that were simulated."""

from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Floats


class Sensitivities(NamedTuple):
    """Each contract's slope in each bucket, with Monte Carlo standard errors."""

    values: Floats
    """The slopes of the whole notionals, indexed [bucket, contract]."""
    errors: Floats
    """The standard error of each value; zero for a contract that is not simulated."""
    book_errors: Floats
    """The standard error of each bucket's sum over the contracts, which share their paths."""

    @classmethod
    def exact(cls, values: Floats) -> "Sensitivities":
        """Sensitivities with no Monte Carlo error."""
        return cls(values, np.zeros(values.shape), np.zeros(len(values)))
