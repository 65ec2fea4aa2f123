"""Vanillas and digitals of one expiry, as columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import Unsupported
from engine.instruments.terminal import Digital, StrikeOption, Vanilla
from engine.numerics.arrays import Bools, Floats, Ints

VANILLA, AMERICAN, CASH_DIGITAL, ASSET_DIGITAL = range(4)
"""The kinds of option, as plain numbers that kernels can read."""


class Strip(NamedTuple):
    """Vanillas and digitals of one expiry, with one array element for each option."""

    expiry: Expiry
    kinds: Ints
    signs: Floats
    strikes: Floats
    notionals: Floats

    @classmethod
    def of(cls, contracts: Sequence[StrikeOption]) -> "Strip":
        """The strip of these options, which must share an expiry."""
        return cls(
            contracts[0].expiry,
            np.array([kind_of(each) for each in contracts]),
            np.array([each.sign for each in contracts], float),
            np.array([each.strike for each in contracts], float),
            np.array([each.notional for each in contracts], float),
        )

    @property
    def is_digital(self) -> Bools:
        """Whether each option is a cash or asset digital."""
        return self.kinds >= CASH_DIGITAL

    def payoffs(self, price: float) -> Floats:
        """What a unit notional of each option pays if it expires at this price."""
        is_in_the_money = (price > self.strikes) == (self.signs > 0)
        digitals = np.where(self.kinds == ASSET_DIGITAL, price, 1.0)
        return is_in_the_money * np.where(self.is_digital, digitals, np.abs(price - self.strikes))

    def take(self, rows: Ints | Bools | slice) -> "Strip":
        """The strip of the selected options."""
        return Strip(self.expiry, self.kinds[rows], self.signs[rows], self.strikes[rows], self.notionals[rows])

    def contracts(self) -> list[StrikeOption]:
        """The options as separate contracts."""
        columns = self.kinds, self.signs, self.strikes, self.notionals
        return [self._contract(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def _contract(self, kind: int, sign: float, strike: float, notional: float) -> StrikeOption:
        if kind < CASH_DIGITAL:
            return Vanilla(expiry=self.expiry, notional=notional, sign=sign, strike=strike, american=kind == AMERICAN)
        pays_asset = kind == ASSET_DIGITAL
        return Digital(expiry=self.expiry, notional=notional, sign=sign, strike=strike, pays_asset=pays_asset)


def kind_of(contract: StrikeOption) -> int:
    """The contract's kind in a strip. Any other class is refused, since columns would price it as a plain option."""
    if type(contract) is Digital:
        return ASSET_DIGITAL if contract.pays_asset else CASH_DIGITAL
    if type(contract) is Vanilla:
        return AMERICAN if contract.american else VANILLA
    raise Unsupported(f"a {type(contract).__name__} is not a vanilla or a digital, so no closed form prices it")
