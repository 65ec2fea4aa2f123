"""Checks a blotter's sizes, sides and prices against each other: quantity times multiplier times price is the value."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from app.ingest.blotters.cells import Cells
from app.ingest.blotters.line import Line
from app.ingest.blotters.options import BlotterOptions
from app.ingest.findings import ask
from app.ingest.tables.headers import key_of
from engine.currencies import Pair

_STANDARD = (1, 2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000, 2500, 5000, 10_000)
_EXACT = 0.02  # relative: what rounded prices and fees leave
_ROUGH = 3.0  # a factor: what a stale last price may leave
_DEAREST_IN_COIN = 5.0


class Usual(NamedTuple):
    """The multiplier that a kind of contract usually has. It is None for a kind that has one which is not known."""

    multiplier: float | None
    reason: str
    is_certain: bool = False


class Sizes:
    """Settles the signs, multipliers and unit prices of one table's rows."""

    def __init__(self, cells: Cells, options: BlotterOptions, is_of_trades: bool) -> None:
        self.cells, self.options, self.findings = cells, options, cells.findings
        self.is_of_trades = is_of_trades
        self.taken_options: set[str] = set()
        columns = cells.columns
        self.is_counted = "quantity" in columns
        self._is_signed = any((size or 0) < 0 for size in columns["quantity" if self.is_counted else "notional"])
        amounts = columns.get("amount") or columns.get("value") or []
        self._has_negative_amounts = any((amount or 0) < 0 for amount in amounts)
        self._is_in_units = (
            self.is_counted
            and "quantity" in cells.table.used.values()
            and key_of(cells.header_of("quantity")) in ("units", "shares")
        )
        self._implied_by_underlying: dict[str | None, float] = {}
        self._has_disagreed = False
        has_deals = "trade_date" in columns or (cells.has_sides and "value" not in columns)
        price_is_a_cost = is_of_trades or (has_deals and not columns.keys() & {"cost", "cost_price"})
        self._has_prices = bool(columns.keys() & {"mark", "cost_price", "cost"})
        self._cost_names = ("cost_price", "price") if price_is_a_cost else ("cost_price",)
        self._mark_names = ("mark",) if price_is_a_cost else ("mark", "price")

    def signed(self, size: float, side: str | None, numbers: Mapping[str, float]) -> float:
        """The signed quantity. Raises ValueError if the row contradicts itself, or does not say its side."""
        by_amount = self._side_by_amount(numbers)
        if size < 0 and side == "buy":
            raise ValueError("it is bought, but its quantity is negative")
        if (
            by_amount == "sell"
            and not self.is_of_trades
            and (side == "buy" or (size > 0 and not side and self._is_signed))
        ):
            raise ValueError("it is long, but its value is negative; the parameter columns can name the side")
        if size > 0 and side is None and not self._is_signed:
            if by_amount is None and self.cells.has_sides:
                raise ValueError("it says neither buy nor sell, as other rows do; fill in its side")
            if self.is_of_trades and by_amount:
                detail = "a transaction with no side is a purchase if its amount is negative, and otherwise a sale"
                self.findings.warn("assumed", detail)
            elif by_amount == "sell":
                self.findings.infer("side", "by the amount", "a row with no side takes it from the sign of its amount")
            side = by_amount
        return -abs(size) if side == "sell" else size

    def _side_by_amount(self, numbers: Mapping[str, float]) -> str | None:
        """The side that the sign of a holding's value, or of a transaction's cash, points to."""
        amount = self._total(numbers)
        if not amount:
            return None
        if not self.is_of_trades:
            return "sell" if amount < 0 else "buy"
        return "buy" if amount < 0 else "sell" if self._has_negative_amounts else None

    def _total(self, numbers: Mapping[str, float]) -> float | None:
        return numbers.get("amount", numbers.get("value")) if self.is_of_trades else numbers.get("value")

    def _implied(self, line: Line, numbers: Mapping[str, float]) -> float | None:
        """The multiplier with which the row's quantity and price give its own value. None if it lacks either."""
        price = _first(numbers, self._cost_names if self.is_of_trades else self._mark_names)
        total = self._total(numbers)
        return abs(total / (line.quantity * price)) if total and price else None

    def is_priced_per_hundred(self, line: Line, numbers: Mapping[str, float]) -> bool:
        """Whether the row's value is a hundredth of its quantity times its price."""
        return abs(100 * (self._implied(line, numbers) or 0) - 1) < 2 * _EXACT

    def multiplier(self, line: Line, stated: float | None, numbers: Mapping[str, float], usual: Usual | None) -> float:
        """A row's multiplier: its own column's, the caller's, its value's, or the usual one. Refuses one in doubt."""
        kind = line.instrument["type"]
        implied = self._implied(line, numbers)
        if stated is not None and stated <= 0 and kind != "asset":
            raise line.fault("its multiplier is not above zero")
        if kind == "asset":
            self._warn_unless_agreeing(line, implied, 1.0)
            return 1.0
        if stated is None and self.options.multiplier and not (usual and usual.is_certain):
            stated = self.options.multiplier
            self.taken_options.add("multiplier")
        if stated is None and not self.is_counted:
            return 1.0
        if stated is None and usual and usual.is_certain:
            stated = usual.multiplier
            self.findings.infer(f"multiplier of {line.underlying}", stated, usual.reason)
        if stated is not None:
            if kind != "future" and not _is_about(implied, 1.0):  # a price may be that of a whole contract
                self._warn_unless_agreeing(line, implied, stated)
            return stated
        if self._is_in_units and implied is None:
            return 1.0
        return self._unstated(line, implied, usual or (Usual(None, "") if kind == "future" else Usual(1.0, "")))

    def _unstated(self, line: Line, implied: float | None, usual: Usual) -> float:
        exact = next((float(each) for each in _STANDARD if implied and abs(implied / each - 1) < _EXACT), None)
        is_usual = usual.multiplier and (implied is None or _is_about(implied, usual.multiplier))
        if implied and not usual.reason:  # one underlying's options have one size, unless a row states its own
            size = exact or (usual.multiplier if is_usual else None)
            if size and self._implied_by_underlying.setdefault(line.underlying, size) != size:
                is_usual = False
        if usual.multiplier and is_usual and (usual.reason or exact is None or exact == usual.multiplier):
            if usual.reason and implied is None:
                self.findings.assume("multiplier", usual.multiplier, usual.reason)
            elif implied is None and self._has_prices and line.instrument["type"] == "vanilla":
                self.findings.assume("multiplier", 1.0, "nothing says how many units one contract is")
            elif usual.reason:
                self.findings.infer("multiplier", usual.multiplier, f"{usual.reason}, and their values agree")
            return usual.multiplier
        is_consistent = exact and self._implied_by_underlying.setdefault(line.underlying, exact) == exact
        if exact and is_consistent and not (usual.reason and exact == 1):
            self.findings.infer(f"multiplier of {line.underlying}", exact, "with it, quantity times price is the value")
            return exact
        if usual.multiplier and self.is_of_trades and implied and usual.reason and exact is None:
            return usual.multiplier  # fees can swamp the amount of a cheap option
        said = f"its value is {implied:.4g} times its quantity times its price" if implied else "nothing says its size"
        raise ask("multiplier", f"{line.table.where(line.row)}: the size of this {_noun(line)} is in doubt, as {said}")

    def _warn_unless_agreeing(self, line: Line, implied: float | None, multiplier: float) -> None:
        if implied and not (self.is_of_trades or self._has_disagreed or _is_about(implied, multiplier)):
            self._has_disagreed = True
            detail = f"quantity times multiplier times price is not the value, first in {line.table.where(line.row)}"
            self.findings.warn("value_disagrees", detail)

    def set_prices(self, lines: Sequence[Line]) -> None:
        """Give each line its mark and its cost, for one unit and in cash."""
        lines = [line for line in lines if line.instrument["type"] != "cash"]
        for line in lines:
            line.mark = self._mark(line)
        cost_is_per_contract = self._cost_is_per_contract(lines)
        cost_is_a_total = self._cost_is_a_total(lines)
        for line in lines:
            line.cost_price = self._cost(line, cost_is_per_contract, cost_is_a_total)
            if line.is_priced_in_coin:
                self._from_coin(line)

    def _mark(self, line: Line) -> float | None:
        """The price of a unit today. An option's value tells it better than a last price does."""
        price, value = _first(line.numbers, self._mark_names), line.numbers.get("value")
        if self.is_of_trades:
            return None
        if line.instrument["type"] == "future" or (price and line.instrument["type"] == "asset"):
            return price and abs(price)
        by_value = abs(value / line.units) if value else None
        if by_value and (
            not price or _is_about(by_value, abs(price)) or _is_about(self._implied(line, line.numbers), 1)
        ):
            return float(f"{by_value:.12g}")
        return price and abs(price)

    def _cost(self, line: Line, is_per_contract: bool, is_a_total: bool) -> float | None:
        kind = line.instrument["type"]
        if kind not in ("asset", "future") and Pair.named(line.underlying or "") and self._cost_written(line):
            self.findings.warn(
                "columns_skipped", "the price of an FX option may be in pips or percent, and is left out"
            )
            return None
        if price := self._cost_written(line):
            if self.is_of_trades and kind != "future":
                implied = self._implied(line, line.numbers) or line.multiplier
                is_per_contract = abs(math.log(implied)) < abs(math.log(implied / line.multiplier))
            price = price if kind in ("forward", "variance_swap", "future") else abs(price)
            return price / line.multiplier if is_per_contract else price
        if kind == "future" and line.mark and (cost := line.numbers.get("cost")):
            return next((each for each in (abs(cost / line.units), abs(cost)) if _is_about(each, line.mark)), None)
        if (cost := line.numbers.get("cost")) and kind != "future":
            return abs(cost / line.units) if is_a_total else abs(cost)
        return None

    def _cost_written(self, line: Line) -> float | None:
        return _first(line.numbers, self._cost_names)

    def _cost_is_per_contract(self, lines: Sequence[Line]) -> bool:
        """Whether the column of cost prices is for a whole contract, and not a unit."""
        priced = [
            (line, abs(price)) for line in lines if line.multiplier > _ROUGH and (price := self._cost_written(line))
        ]
        if not priced or self.is_of_trades:
            return False
        by_total = [
            abs(line.numbers["cost"] / line.quantity) / price for line, price in priced if line.numbers.get("cost")
        ]
        if by_total and self._cost_is_a_total(lines):
            return _is_about(median(by_total), 1)
        ratios = [price / line.mark / line.multiplier for line, price in priced if line.mark]
        is_known_to_be = "cost_price" in self.cells.columns and key_of(self.cells.header_of("cost_price")) == "avgcost"
        if not (ratios and _is_about(median(ratios), 1)):
            return False
        if not (is_known_to_be or len(ratios) > 2):
            self.findings.warn(
                "assumed", "a cost far above its mark is read as that of a unit, not of a whole contract"
            )
            return False
        return True

    def _cost_is_a_total(self, lines: Sequence[Line]) -> bool:
        """Whether the column of costs is for the whole position. Some brokers head a unit's cost Cost Basis too."""
        as_unit = as_total = 0.0
        for line in lines:
            if (cost := line.numbers.get("cost")) and (price := self._cost_written(line) or line.mark):
                as_unit += abs(math.log(abs(cost / price)))
                as_total += abs(math.log(abs(cost / price / line.units)))
        return as_total <= as_unit

    def _from_coin(self, line: Line) -> None:
        """Restate premiums that are in the coin in cash, at the coin's price in the row."""
        coin = line.numbers.get("underlying_price")
        for name in ("mark", "cost_price"):
            if (price := getattr(line, name)) and price < _DEAREST_IN_COIN:
                setattr(line, name, price * coin if coin else None)
                how = (
                    "converted at the coin's price in its row" if coin else "left out, as the coin's price is not given"
                )
                self.findings.warn("assumed", f"a premium in coin is {how}")


def _first(numbers: Mapping[str, float], names: Sequence[str]) -> float | None:
    return next((numbers[name] for name in names if numbers.get(name)), None)


def _is_about(ratio: float | None, expected: float) -> bool:
    return ratio is not None and 1 / _ROUGH < ratio / expected < _ROUGH


def _noun(line: Line) -> str:
    return "future" if line.instrument["type"] == "future" else "option"
