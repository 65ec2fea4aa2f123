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
    formula: Formula
    k: Floats
    """Of the quotes that it was fitted to. Between them no tail replaces it."""


@dataclass(frozen=True, eq=False)
class FormulaSurface(SlicedSurface):
    smiles: tuple[Formula, ...]
    tails: tuple[tuple[Tail, ...], ...]
    """Of puts and of calls, for each smile that is not level."""

    @classmethod
    def of(cls, fits: Sequence[Fitted]) -> "FormulaSurface":
        smiles = tuple(each.formula for each in fits)
        return cls(tuple(each.time for each in smiles), smiles, tuple(map(_tails, fits)))

    @property
    def method(self) -> str:  # type: ignore[override]
        return self.smiles[0].method

    def refitted(self, index: int, fit: Fitted) -> "FormulaSurface":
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
        for index in np.flatnonzero(~np.isfinite(formula.section(k)).all(axis=0))[:1]:
            raise Invalid(
                f"at {formula.time:.6g} years the {formula.method} formula gives no vol at the strike "
                f"{formula.forward * math.exp(k[index]):.6g}; check the quotes, or use surface.method 'arbitrage_free'"
            )
    return tuple(tail_beyond(formula.section, formula.time, edge) for edge in edges)
