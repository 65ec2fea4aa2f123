"""The state that an arbitrage-free fit keeps, to warm-start the fit of nearly the same quotes."""

from dataclasses import dataclass

from engine.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class EarlierFit:
    """The local vol coefficients of a finished fit, and measures of its quality."""

    times: Floats
    centres: Floats
    """The centre of each coefficient's B-spline, in asinh(k / total vol)."""
    coefficients: Floats
    """B-spline coefficients of ln(local vol), as [expiry, centre]."""
    settled: Floats
    """For each expiry as last fitted: how many quotes were near the edge of their bands, and their mean miss."""
    noise: float
    """The share of a vol at which mids were smoothed, or zero."""
    roughness: float
    outside: float
    """The share of the quotes that missed their bands.

    Like `roughness`, it comes from the last cold fit, so that a run of warm fits cannot drift.
    """
    is_warm: bool = False
