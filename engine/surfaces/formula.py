"""A surface whose smiles are given by a formula near their quotes, and by tails where that fails."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from engine.errors import Invalid, Notice
from engine.numerics.arrays import Floats
from engine.surfaces.sliced import SlicedSurface
from engine.surfaces.tails import Tail, tail_beyond

_OFF_THE_FORWARD = 1e-9  # in k: a tail is of puts or of calls
_CHECKED_POINTS = 101
_NOTABLE_PROBABILITY = 1e-5  # a tail that holds less moves no price worth a warning
_NAMED = 6


@dataclass(frozen=True)
class Formula(ABC):
    """One expiry's smile. Its fields are the `parameters` that users see."""

    method: ClassVar[str]
    time: float
    forward: float

    @property
    @abstractmethod
    def level_vol(self) -> float | None:
        """The vol at every strike, if there is no smile."""

    @abstractmethod
    def section(self, k: Floats) -> Floats:
        """The variance and its two derivatives in k; NaN where the formula gives no vol."""


class Fitted(NamedTuple):
    """A smile formula, and where the quotes that it was fitted to lie."""

    formula: Formula
    k: Floats
    """The log-moneyness of those quotes. Between them no tail replaces the formula."""


@dataclass(frozen=True, eq=False)
class FormulaSurface(SlicedSurface):
    """A surface of one `Formula` an expiry, each extended by tails."""

    smiles: tuple[Formula, ...]
    tails: tuple[tuple[Tail, ...], ...]
    """The put tail and the call tail of each smile; empty for a flat smile."""

    @classmethod
    def of(cls, fits: Sequence[Fitted]) -> "FormulaSurface":
        """The surface of these fits, which are in order of expiry, with their tails attached."""
        smiles = tuple(fit.formula for fit in fits)
        return cls(tuple(smile.time for smile in smiles), smiles, tuple(map(_tails, fits)))

    @property
    def method(self) -> str:  # type: ignore[override]
        """The name of the formula's surface method."""
        return self.smiles[0].method

    def refitted(self, index: int, fit: Fitted) -> "FormulaSurface":
        """A copy with the smile and tails of expiry `index` replaced."""
        smiles, tails = list(self.smiles), list(self.tails)
        smiles[index], tails[index] = fit.formula, _tails(fit)
        return replace(self, smiles=tuple(smiles), tails=tuple(tails))

    def smile(self, index: int, k: Floats) -> Floats:
        formula = self.smiles[index]
        if formula.level_vol is not None:
            return np.outer([formula.level_vol**2, 0.0, 0.0], np.ones(k.size))
        puts, calls = self.tails[index]
        rows = formula.section(k.clip(puts.join, calls.join))
        for tail, beyond in ((puts, k < puts.join), (calls, k > calls.join)):
            if beyond.any():
                rows[:, beyond] = tail.section(k[beyond], formula.time)
        return rows

    def knots(self, time: float) -> Floats:
        before, after, weight = self.blend(time)
        tails = self.tails[after] + (() if weight == 1.0 else self.tails[before])
        return np.array([tail.join for tail in tails if tail.is_repair])

    @property
    def notices(self) -> list[Notice]:
        """A warning that names the tails that replace arbitrage in the formula, if they carry notable probability."""
        joins = [
            f"{'below' if tail.join < 0 else 'above'} {smile.forward * math.exp(tail.join):.5g} "
            f"at {smile.time:.6g} years"
            for smile, tails in zip(self.smiles, self.tails, strict=True)
            for tail in tails
            if tail.is_repair and tail.probability > _NOTABLE_PROBABILITY
        ]
        named = "; ".join(joins[:_NAMED]) + ("; and more" if len(joins) > _NAMED else "")
        detail = f"far from the quotes the {self.method} formula holds arbitrage, so a tail replaces it: {named}"
        return [Notice("wing_bent", detail)] if joins else []


def _tails(fit: Fitted) -> tuple[Tail, ...]:
    formula = fit.formula
    if formula.level_vol is not None:
        return ()
    edges = min(float(fit.k.min()), -_OFF_THE_FORWARD), max(float(fit.k.max()), _OFF_THE_FORWARD)
    k = np.linspace(*edges, _CHECKED_POINTS)
    with np.errstate(all="ignore"):
        without_vol = np.flatnonzero(~np.isfinite(formula.section(k)).all(axis=0))
        if without_vol.size:
            index = without_vol[0]
            raise Invalid(
                f"at {formula.time:.6g} years the {formula.method} formula gives no vol at the strike "
                f"{formula.forward * math.exp(k[index]):.6g}; check the quotes, or use surface.method 'arbitrage_free'"
            )
    return tuple(tail_beyond(formula.section, formula.time, edge) for edge in edges)
