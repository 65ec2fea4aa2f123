"""Fits a broker's sheet with the chosen surface method, and tells whether the quotes or the method cause a failure."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.curves.carry import Carry
from engine.errors import Arbitrage, Invalid, Notice, UnreachableDelta, Unsupported
from engine.numerics.arrays import Floats
from engine.quotes import strangles
from engine.quotes.broker import node_table, smiles_by_time
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.delta_grid import naming
from engine.quotes.sheet import Sheet
from engine.quotes.strangle_arbitrage import holds_arbitrage
from engine.quotes.table import Quotes, Strangle
from engine.surfaces.arbitrage import Violation
from engine.surfaces.arbitrage_free.bands import fit_arbitrage_free
from engine.surfaces.arbitrage_free.exact import fit_exactly, fit_nearly, refit_exactly
from engine.surfaces.arbitrage_free.surface import ArbitrageFreeSurface
from engine.surfaces.by_future import fit_by_future
from engine.surfaces.formula import Fitted, FormulaSurface
from engine.surfaces.sabr import SabrSmile, sabr_for_broker
from engine.surfaces.smileless import SmilelessSurface
from engine.surfaces.spline import SplineSurface, fit_spline
from engine.surfaces.strikes import strike_on_smile
from engine.surfaces.surface import Surface
from engine.surfaces.svi import PARAMETERS, SviSurface, svi_for_broker, underdetermined
from engine.surfaces.vanna_volga import vanna_volga_for_broker

MET = 1e-5
"""A quote is met if it is missed by less than this: a thousandth of a vol point."""
_MOST_WINGS = 5  # a grid with more is a sampled smile, whose rounding an exact fit would take for shape
_DEVIATIONS = 1e-6, 6.0  # the at-the-money total vols that a lattice can hold
_NAMED_EXPIRIES = 8
_ADVICE = {
    "svi": "SVI has five parameters an expiry and a convex shape; surface.method 'arbitrage_free' bends further",
    "sabr": "SABR has three parameters an expiry; surface.method 'arbitrage_free' or 'spline' meets more quotes",
    "vanna_volga": "it runs through the centre and one wing; surface.method 'arbitrage_free' or 'spline' meets more",
    "arbitrage_free": "the quotes hold arbitrage or come close to it; check them",
}


@dataclass(frozen=True, eq=False)
class SheetFit:
    """The surface fitted to a sheet, with its quote table, the rows in use and any warnings."""

    quotes: Quotes
    """The quote table, with the nodes and the strangles of this surface."""
    used: Quotes
    surface: Surface
    notices: tuple[Notice, ...]


def fit_sheet(carry: Carry, quotes: Quotes, method: str, beta: float = 1.0) -> SheetFit | None:
    """The surface that meets the quotes' sheet; None where the method's usual fit of the table is the one to use."""
    sheet = quotes.sheet
    if sheet is None:
        return None
    if sheet.beyond_spline:
        _refuse_arbitrage(sheet, carry)
    if method == "spline":
        return _on_spline(carry, quotes, sheet)
    if _is_sampled(sheet) and not quotes.strangles:
        return None
    smiles = smiles_by_time(sheet, carry)
    if method == "svi":
        solved = [svi_for_broker(smile) for smile in smiles]
        surface = SviSurface(tuple(svi.time for svi, _ in solved), tuple(svi for svi, _ in solved))
        notices = underdetermined(sum(smile.size < PARAMETERS for smile in smiles))
        return _reported(carry, quotes, smiles, surface, [spreads for _, spreads in solved], notices)
    if method in ("sabr", "vanna_volga"):
        fits, spreads = zip(*(_by_formula(smile, method, beta) for smile in smiles), strict=True)
        formulas = FormulaSurface.of(fits)
        return _reported(carry, quotes, smiles, formulas, spreads, formulas.notices)
    if _suit_a_lattice(smiles) and not _is_sampled(sheet):
        fit = fit_nearly(smiles) if sheet.strangle_type == "market" else fit_exactly(smiles)
        if fit is not None:
            return _reported(
                carry, quotes, smiles, fit.surface, [smile_fit.smile_strangles for smile_fit in fit.smiles], []
            )
    smoothed, notices = fit_by_future(quotes.used(), carry)
    return _reported(carry, quotes, smiles, smoothed, [smile.first_guess for smile in smiles], notices)


def refit_sheet(surface: Surface, carry: Carry, sheet: Sheet, moved: range) -> Surface:
    """The surface for nearly the same sheet, right up to the last expiry of `moved`.

    `moved` counts expiries in order of time, and starts at the one whose quotes changed.
    """
    index = moved.start
    if isinstance(surface, SplineSurface | SviSurface | FormulaSurface):
        row = sheet.by_time()[index]
        smile = BrokerSmile(sheet, row, carry.spot, carry.forward(sheet.rows[row].expiry))
        if isinstance(surface, FormulaSurface):
            beta = min((formula.beta for formula in surface.smiles if isinstance(formula, SabrSmile)), default=1.0)
            return surface.refitted(index, _by_formula(smile, surface.method, beta)[0])
        if isinstance(surface, SviSurface):
            svi, _ = svi_for_broker(smile, surface.smiles[index])
            return replace(surface, smiles=(*surface.smiles[:index], svi, *surface.smiles[index + 1 :]))
        spreads = smile.on_spline()
        if spreads is None:
            raise _beyond_spline(f"the smile of expiry {sheet.rows[row].expiry}")
        table = strangles.spline_through(smile.nodes(spreads))
        return replace(surface, tables=(*surface.tables[:index], table, *surface.tables[index + 1 :]))
    smiles = smiles_by_time(sheet, carry)
    if not _suit_a_lattice(smiles):
        return fit_arbitrage_free(node_table(smiles, [smile.nodes(smile.first_guess) for smile in smiles]))[0]
    if isinstance(surface, SmilelessSurface):
        return fit_nearly(smiles[: moved.stop]).surface
    assert isinstance(surface, ArbitrageFreeSurface)
    return refit_exactly(surface, smiles, moved)


def is_solved(sheet: Sheet, surface: Surface, carry: Carry) -> bool:
    """Whether `refit_sheet` can follow this surface. It cannot follow one that smooths its quotes."""
    if isinstance(surface, SplineSurface):
        return True
    if _is_sampled(sheet):
        return False
    if isinstance(surface, SviSurface | FormulaSurface) or sheet.strangle_type == "market":
        return True
    smiles = smiles_by_time(sheet, carry)
    if isinstance(surface, SmilelessSurface):
        return all(worst_miss(smile, surface, carry.spot) < MET for smile in smiles)
    return _met_without_arbitrage(sheet, carry)


def spline_at_fault(carry: Carry, quotes: Quotes, violations: Sequence[Violation]) -> Notice | None:
    """A warning if arbitrage among a spline's nodes is caused by the spline, and the quotes have none.

    The nodes of market strangles depend on the spline, and so do the vols that a calendar spread is checked against.
    """
    sheet = quotes.sheet
    if sheet is None or _is_sampled(sheet):
        return None
    if sheet.strangle_type == "smile" and any(violation.kind != "calendar" for violation in violations):
        return None
    if not _met_without_arbitrage(sheet, carry):
        return None
    detail = (
        "the quotes hold no arbitrage, but the spline that meets them does; "
        "surface.method 'arbitrage_free' meets them without any"
    )
    return Notice("spline_arbitrage", detail)


def worst_miss(smile: BrokerSmile, surface: Surface, spot: float) -> float:
    """The most by which a surface misses one of an expiry's quotes."""
    return _Reading.of(smile, surface, spot, smile.first_guess).worst_miss


def _by_formula(smile: BrokerSmile, method: str, beta: float) -> tuple[Fitted, Floats]:
    return sabr_for_broker(smile, beta) if method == "sabr" else vanna_volga_for_broker(smile)


def _is_sampled(sheet: Sheet) -> bool:
    return sheet.strangle_type == "smile" and len(sheet.deltas) > _MOST_WINGS


def _suit_a_lattice(smiles: Sequence[BrokerSmile]) -> bool:
    in_range = all(_DEVIATIONS[0] <= smile.atm * smile.root_time <= _DEVIATIONS[1] for smile in smiles)
    return in_range and not all(smile.is_level for smile in smiles)


def _refuse_arbitrage(sheet: Sheet, carry: Carry) -> None:
    for row in sheet.beyond_spline:
        expiry = sheet.rows[row].expiry
        if holds_arbitrage(BrokerSmile(sheet, row, carry.spot, carry.forward(expiry))):
            with naming(expiry):
                raise Arbitrage(
                    "the quotes hold arbitrage: no distribution has these risk reversals and prices these market "
                    "strangles; check their signs and type",
                    "wings",
                )


def _on_spline(carry: Carry, quotes: Quotes, sheet: Sheet) -> SheetFit:
    if sheet.beyond_spline:
        raise _beyond_spline(f"the smile of expiry {sheet.rows[sheet.beyond_spline[0]].expiry}")
    used = quotes.used()
    try:
        surface, notices = fit_spline(used)
    except Invalid as error:
        if "time" in error.data and sheet.strangle_type == "market" and _met_without_arbitrage(sheet, carry):
            fault = f"at {error.data['time']:.6g} years the spline falls to a vol of zero between two quotes"
            raise _beyond_spline(f"{fault}: this smile") from None
        raise
    return SheetFit(quotes, used, surface, tuple(notices))


def _met_without_arbitrage(sheet: Sheet, carry: Carry) -> bool:
    smiles = smiles_by_time(sheet, carry)
    return _suit_a_lattice(smiles) and fit_exactly(smiles) is not None


def _beyond_spline(smile: str) -> Unsupported:
    return Unsupported(
        f"{smile} is too steep for a spline to price its market strangles. That is the method's limit, not a fault "
        "in the quotes: set surface.method to 'arbitrage_free'",
        "wings",
    )


@dataclass(frozen=True, eq=False)
class _Reading:
    """What a surface gives for one expiry's quotes."""

    nodes: Floats
    market_strangles: Floats
    worst_miss: float

    @classmethod
    def of(cls, smile: BrokerSmile, surface: Surface, spot: float, smile_strangles: Floats) -> "_Reading":
        vols = partial(surface.vols, time=smile.forward.time)
        nodes = smile.nodes(smile_strangles)
        if np.abs(vols(np.log(nodes[0])) - nodes[1]).max() > 1e-3 * MET:
            for index, delta in enumerate(sign * delta for delta in smile.deltas for sign in (-1, 1)):
                with suppress(UnreachableDelta):  # then the strike aimed at stands for it
                    strike = strike_on_smile(delta, surface, spot, smile.forward, smile.convention)
                    nodes[0, index] = strike / smile.forward.price
            nodes[1] = vols(np.log(nodes[0]))
        puts, calls, atm = nodes[1, :-1:2], nodes[1, 1::2], nodes[1, -1]
        market_strangles = smile.market_strangles(vols)
        given = market_strangles if smile.in_premium else 0.5 * (puts + calls) - atm
        misses = np.r_[atm - smile.atm, calls - puts - smile.risk_reversals, given - smile.strangles]
        return cls(nodes, market_strangles, float(np.nan_to_num(np.abs(misses), nan=smile.atm).max()))


def _reported(
    carry: Carry,
    quotes: Quotes,
    smiles: Sequence[BrokerSmile],
    surface: Surface,
    smile_strangles: Sequence[Floats],
    notices: list[Notice],
) -> SheetFit:
    """Assemble the `SheetFit`, with a warning for any missed quotes.

    The table keeps the target vols, so that the fit's errors show; the strangles say what the surface gives.
    """
    solved = sorted(zip(smiles, smile_strangles, strict=True), key=lambda pair: pair[0].row)
    reports, missed = list[Strangle](), dict[str, float]()
    for smile, spreads in solved:
        reading = _Reading.of(smile, surface, carry.spot, spreads)
        reports += smile.reports(reading.nodes, reading.market_strangles)
        if reading.worst_miss > MET:
            missed[smile.label] = reading.worst_miss
    if missed:
        notices = [*notices, _missed(missed, surface.method)]
    if smiles[0].in_premium:
        table = node_table([smile for smile, _ in solved], [smile.nodes(spreads) for smile, spreads in solved])
        quotes = replace(table, sheet=quotes.sheet, strangles=quotes.strangles)
    if quotes.strangles:
        quotes = replace(quotes, strangles=tuple(reports))
    return SheetFit(quotes, quotes.used(), surface, tuple(notices))


def _missed(misses: dict[str, float], method: str) -> Notice:
    worst = sorted(misses, key=lambda label: -misses[label])[:_NAMED_EXPIRIES]
    named = ", ".join(f"{100 * misses[label]:.2g} at expiry {label}" for label in worst)
    detail = f"the {method} surface misses the quotes of {len(misses)} expiries, in vol points by {named}"
    return Notice("quotes_missed", f"{detail}: {_ADVICE[method]}")
