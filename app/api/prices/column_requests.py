"""Vanillas and digitals to price, as columns."""

import math
from typing import Annotated, Literal

import numpy as np

from app import limits
from app.api.prices.holdings import time_key, under
from app.schemas.columns import MANY, ONE_NUMBER, ONE_OR_MANY, ONE_TEXT, equal_to, numbers, row_count, signs
from app.schemas.common import Amount, ConventionIn, DeltaIn, Input, Right, Strike, Time, between, example
from app.schemas.models import ModelIn
from engine.errors import EngineError, Invalid, Unsupported
from engine.instruments.strip import AMERICAN, ASSET_DIGITAL, CASH_DIGITAL, VANILLA, Strip
from engine.market import Market
from engine.numerics.arrays import Bools, Floats, Ints
from engine.numerics.ordering import groups
from engine.pacing import checkpoint
from engine.risk.batch_pricer import ContractBatch
from engine.risk.smile_dynamics import Dynamic

_ROWS = between(1, limits.COLUMN_ROWS)
_Type = Literal["vanilla", "digital"]
_Exercise = Literal["european", "american"]
_Pays = Literal["cash", "asset"]
_Times = Annotated[
    Annotated[Time, ONE_NUMBER] | Annotated[Time, ONE_TEXT] | Annotated[list[Time], _ROWS, MANY], ONE_OR_MANY
]
_Deltas = Annotated[
    Annotated[DeltaIn, ONE_NUMBER] | Annotated[DeltaIn, ONE_TEXT] | Annotated[list[DeltaIn], _ROWS, MANY], ONE_OR_MANY
]


class PriceColumnsIn(Input):
    """Vanillas and digitals to price, as columns. A scalar stands for a whole column."""

    model_config = example({"expiries": "6M", "rights": ["put", "call"], "deltas": [-0.25, 0.25], "greeks": True})
    expiries: _Times
    rights: Annotated[Annotated[Right, ONE_TEXT] | Annotated[list[Right], _ROWS, MANY], ONE_OR_MANY]
    strikes: Annotated[Annotated[Strike, ONE_NUMBER] | Annotated[list[Strike], _ROWS, MANY], ONE_OR_MANY] | None = None
    deltas: _Deltas | None = None
    """Deltas, in place of `strikes`: negative for puts, positive for calls, or "atm"."""
    convention: ConventionIn | None = None
    """The convention of the `deltas`. Default: the snapshot's."""
    types: Annotated[Annotated[_Type, ONE_TEXT] | Annotated[list[_Type], _ROWS, MANY], ONE_OR_MANY] = "vanilla"
    exercises: Annotated[Annotated[_Exercise, ONE_TEXT] | Annotated[list[_Exercise], _ROWS, MANY], ONE_OR_MANY] = (
        "european"
    )
    pays: Annotated[Annotated[_Pays, ONE_TEXT] | Annotated[list[_Pays], _ROWS, MANY], ONE_OR_MANY] = "cash"
    """What each digital pays."""
    notionals: Annotated[Annotated[Amount, ONE_NUMBER] | Annotated[list[Amount], _ROWS, MANY], ONE_OR_MANY] = 1.0
    model: ModelIn | None = None
    """Default: the snapshot's surface."""
    greeks: bool = False
    smile_dynamic: Dynamic | None = None
    """What every row's delta, gamma and vanna keep fixed. Default: what comes naturally to each row's method."""

    def holdings(self, market: Market) -> ContractBatch:
        """The rows as one strip for each expiry, with an error for each row that cannot be resolved."""
        count, holdings = row_count(self), ContractBatch()
        kinds, is_possible = self._kinds(count)
        levels, rights, notionals = self._levels(count), signs(self.rights, count), numbers(self.notionals, count)
        convention = self.convention.to_engine(market.carry.timeline) if self.convention else None
        if self.deltas is not None and not np.isnan(levels).all():
            market.delta_convention(convention)
        early = Unsupported("a digital is exercised only at expiry", "exercises")
        holdings.errors |= dict.fromkeys(np.flatnonzero(~is_possible).tolist(), early)
        whens = self.expiries if isinstance(self.expiries, list) else [self.expiries] * count
        for same_time in groups(np.fromiter(map(time_key, whens), float, count)):
            checkpoint()
            if not (rows := same_time[is_possible[same_time]]).size:
                continue
            try:
                expiry = market.expiry(whens[rows[0]])
                market.forward(expiry)
            except EngineError as error:
                holdings.errors |= dict.fromkeys(rows.tolist(), under("expiries", {0: error})[0])
                continue
            given = levels[rows]
            strikes, errors = (given, {}) if self.deltas is None else market.strikes(given, expiry, convention)
            strip = Strip(expiry, kinds[rows], rights[rows], strikes, notionals[rows])
            holdings.add(rows, strip, under("deltas", errors))
        return holdings

    def _levels(self, count: int) -> Floats:
        """The strikes, or the deltas with NaN for "atm"."""
        if self.strikes is not None and self.deltas is not None:
            raise Invalid("give strikes or deltas, not both", "deltas")
        if self.strikes is not None:
            if self.convention:
                raise Invalid("has an effect only on deltas; give those, or leave it out", "convention")
            return numbers(self.strikes, count)
        if self.deltas is None:
            raise Invalid("give strikes or deltas", "strikes")
        deltas = self.deltas if isinstance(self.deltas, list) else [self.deltas] * count
        return np.array([each if isinstance(each, float) else math.nan for each in deltas])

    def _kinds(self, count: int) -> tuple[Ints, Bools]:
        """Each row's kind of option, and whether its terms are compatible: a digital cannot be American."""
        is_digital, is_american = equal_to("digital", self.types, count), equal_to("american", self.exercises, count)
        pays_asset = equal_to("asset", self.pays, count)
        if pays_asset.any() and not (pays_asset & is_digital).any():
            raise Invalid("has an effect only on digitals; set types, or leave it out", "pays")
        digitals, vanillas = np.where(pays_asset, ASSET_DIGITAL, CASH_DIGITAL), np.where(is_american, AMERICAN, VANILLA)
        return np.where(is_digital, digitals, vanillas), ~(is_digital & is_american)
