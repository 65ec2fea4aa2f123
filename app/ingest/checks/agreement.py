"""Checks a reading against the file's own days to expiry, vols and deltas."""

from datetime import date
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from app.ingest.chains.blocks import Form
from app.ingest.chains.listings import Listings
from app.ingest.checks.parity import sloping_pairs
from app.ingest.findings import Findings
from app.ingest.tables.columns import Rows
from app.ingest.tables.moments import day_of, years_to
from engine.black.implied import implied_vols
from engine.errors import Invalid
from engine.numerics.arrays import Floats

_SPARE_DAYS = 4
"""Tolerance in days, which allows a long weekend between the quotes and their download."""
_LINGERING_DAYS = 7
_TRADING_DAYS = 0.66
"""The smallest ratio of trading days to calendar days."""
_SHORTEST_YEARS = 3 / 365
"""The shortest expiry compared. Nearer to expiry, vendors' clocks differ too much for their vols to agree."""
_NEAREST = 6
_HIGHEST_RATE = 0.1
"""The rate that bounds the discount factor from a rough put-call parity."""
_VOLS_DIFFER, _VOLS_CONTRADICT = 1.15, 1.5
"""Ratios between our vols and the file's that cause a warning and an error.

Rates, dividends and a trading-day clock explain up to the first. Nothing valid explains the second.
"""
_SCATTERED = 1.5
"""If the ratio of vols varies by this factor among neighbouring strikes, the file's vols are placeholders."""
_DELTAS_CONTRADICT = 0.2


class _Smile(NamedTuple):
    """One expiry's options nearest the money, with their decimal vols and unsigned forward deltas."""

    rows: Rows
    vols: Floats
    deltas: Floats


def require_days(listings: Listings, as_of: date) -> None:
    """Raise `Invalid` if most of the file's days to expiry contradict its expiries and `as_of`."""
    dated = listings.expiries.where(lambda when: isinstance(when, date)) & (listings.stated_days > 0)
    ours = listings.expiries.array(lambda when: 365 * years_to(when, day_of(as_of)))
    stated = listings.stated_days
    differing = dated & ((stated > 1.02 * ours + _SPARE_DAYS) | (stated < _TRADING_DAYS * ours - _SPARE_DAYS))
    if differing.sum() > 0.5 * dated.sum():
        row = int(differing.argmax())
        seen = f"the expiry is {ours[row]:.0f} days after {day_of(as_of)}, but the file counts {stated[row]:.0f}"
        header = listings.header("days") or listings.header("years")
        raise _contradiction(f"{listings.where(row)}: {seen}", "as_of or date_order is wrong", "as_of", header)


def note_long_expired(listings: Listings, as_of: date, findings: Findings) -> None:
    """Warn of quotes on long-expired options. A download may keep last week's options, but not last month's."""
    stale = listings.expiries.where(lambda when: 365 * years_to(when, as_of) < -_LINGERING_DAYS) & (listings.mids > 0)
    if stale.any():
        row = int(stale.argmax())
        seen = f"{listings.where(row)} is quoted on {day_of(as_of)}, but expired on {listings.expiries.at(row)}"
        findings.warn("long_expired", f"{seen}; check as_of and date_order")


def _contradiction(seen: str, cause: str, parameter: str, header: str | None) -> Invalid:
    way_out = f", or columns=ignore:{header} if it is that column which is wrong" if header else ""
    return Invalid(f"{seen}, so {cause}; give the query parameter {parameter}{way_out}", parameter)


def require_vols_and_deltas(
    live: Listings, as_of: date, spot: float, form: Form, in_asset: bool, findings: Findings
) -> None:
    """Compare the vols and deltas that the quotes imply with the file's own, and warn or raise if they differ."""
    if not (_varies(live.stated_vols) or _varies(np.abs(live.stated_deltas))):
        return
    live = live.sample()
    smiles = _smiles(live, as_of, spot, form[0].endswith("vol"), in_asset)
    _compare_vols(live, smiles, form == ("last",), findings)
    if form != ("last",):
        _compare_deltas(live, smiles)


def _varies(stated: Floats) -> bool:
    """Whether a column has more than two distinct positive values. A constant column is a placeholder."""
    return np.unique(stated[stated > 0]).size > 2


def _smiles(live: Listings, as_of: date, spot: float, in_vols: bool, in_asset: bool) -> list[_Smile]:
    by_parity = {} if in_vols else {pairs.expiry_code: pairs for pairs in sloping_pairs(live)}
    mids, smiles = live.mids, []
    for rows in live.by_expiry():
        years = years_to(live.expiries.at(rows[0]), as_of)
        stated_forward = np.nan_to_num(live.forwards[rows]).max()
        pairs = by_parity.get(int(live.expiries.codes[rows[0]]))
        forward = pairs.forward if pairs else stated_forward or spot
        rows = rows[mids[rows] > 0]
        if years < _SHORTEST_YEARS or forward <= 0 or not rows.size:
            continue
        rows = rows[np.argsort(np.abs(np.log(live.strikes[rows] / forward)), kind="stable")[:_NEAREST]]
        strikes, signs = live.strikes[rows], live.signs[rows]
        discount = np.clip(pairs.slope, np.exp(-_HIGHEST_RATE * years), 1) if pairs else 1
        prices = mids[rows] * forward if in_asset else mids[rows] / discount
        vols = mids[rows] if in_vols else implied_vols(forward, strikes, years, signs, prices)
        total_vols = np.where(vols > 0, vols, np.nan) * np.sqrt(years)
        smiles.append(_Smile(rows, vols, ndtr(signs * (np.log(forward / strikes) / total_vols + total_vols / 2))))
    return smiles


def _compare_vols(live: Listings, smiles: list[_Smile], from_trades: bool, findings: Findings) -> None:
    if not _varies(live.stated_vols):
        return
    ratios, scatters = [], []
    for smile in smiles:
        stated = live.stated_vols[smile.rows]
        both = (stated > 0) & (smile.vols > 0)
        if both.sum() > 1:
            by_strike = smile.vols[both] / stated[both]
            ratios.append(np.median(by_strike))
            scatters.append(by_strike.max() / by_strike.min())
    if not ratios:
        return
    ratio = float(np.median(ratios))
    ratio = min((ratio, 100 * ratio), key=lambda each: abs(np.log(each)))  # theirs may be in percent
    gap = max(ratio, 1 / ratio)
    header = live.header("vol")
    seen = f"near the money, the prices imply vols {ratio:.3g} times those under {header!r}"
    if gap > _VOLS_CONTRADICT and np.median(scatters) < _SCATTERED and not from_trades:
        raise _contradiction(seen, "the date, the expiry or the prices' unit is likely to be wrong", "as_of", header)
    if gap > _VOLS_DIFFER:
        findings.warn("vols_disagree", f"{seen}; check as_of and the expiries")


def _compare_deltas(live: Listings, smiles: list[_Smile]) -> None:
    """Raise `Invalid` if the file's deltas contradict ours.

    Sizes are compared, since some files give put deltas without a sign. Signs are checked only on calls.
    """
    stated, header = live.stated_deltas, live.header("delta")
    if not smiles or not _varies(np.abs(stated)) or not live.signs.all():
        return
    of_calls = stated[(live.signs > 0) & (np.nan_to_num(stated) != 0)]
    if of_calls.size > 2 and np.mean(of_calls < 0) > 0.9:
        raise _contradiction("the calls have negative deltas", "they seem to be puts", "right", header)
    rows = np.concatenate([smile.rows for smile in smiles])
    ours = np.concatenate([smile.deltas for smile in smiles])
    theirs = np.abs(stated[rows])
    both = (theirs > 0) & (theirs <= 100) & (ours > 0)
    if both.sum() < 3:
        return
    theirs = theirs[both] / (100 if np.median(theirs[both]) > 1 else 1)
    gap = float(np.median(np.abs(ours[both] - theirs)))
    if gap > _DELTAS_CONTRADICT:
        seen = f"near the money, the deltas are {gap:.2f} away from those under {header!r}"
        raise _contradiction(seen, "the spot or the strikes' unit is likely to be wrong", "spot", header)
