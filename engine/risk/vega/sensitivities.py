"""Slopes of a book's prices, with the standard errors of those that were simulated."""

from typing import NamedTuple

import numpy as np

from engine.numerics.arrays import Floats


class Sensitivities(NamedTuple):
    values: Floats
    """[bucket, contract], of the whole notionals."""
    errors: Floats
    """Of each value; zero for a contract that is not simulated."""
    book_errors: Floats
    """Of each bucket's sum over the contracts, which share their paths."""

    @classmethod
    def exact(cls, values: Floats) -> "Sensitivities":
        return cls(values, np.zeros(values.shape), np.zeros(len(values)))
