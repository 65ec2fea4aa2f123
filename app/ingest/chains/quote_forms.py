"""Chooses which of a listing's columns are its quotes: bids and asks, prices or vols."""

import re

import numpy as np

from app.ingest.chains import out_of_hours
from app.ingest.chains.blocks import FORMS, Block, Form
from app.ingest.chains.contracts import Contracts
from app.ingest.chains.listings import spots
from app.ingest.findings import Findings, ask
from app.ingest.options import Options
from app.ingest.tables import numbers
from app.ingest.tables.headers import key_of
from app.ingest.tables.table import VOLS_IN_PERCENT_ABOVE, Table
from engine.errors import Invalid
from engine.numerics.arrays import Floats

_VOLUME = re.compile(r"(?:c|p|call|put)?(?:ask)?vol")
_SPARSE = 0.05
"""Bids on less than this fraction of the rows give way to a fuller column. A few bids linger out of hours."""
_PLACEHOLDER_VOL, _PLACEHOLDER_SHARE = 0.001, 0.25
"""Vols are placeholders if more than this share of them are below this decimal vol.

With no bids to work from, Yahoo gives 0.00001 in the money, and powers of two out of it.
"""


def best_filled(tables: list[list[Contracts]], options: Options, findings: Findings) -> Form:
    """The best quote form that any table fills. The other tables must have its columns, even if empty."""
    filled = [form for form in FORMS if any(_fills(blocks, form) for blocks in tables)]
    if not filled:
        raise Invalid("the columns of quotes hold no numbers", "files")
    every = [contracts for blocks in tables for contracts in blocks]
    named = {meaning.name for _, meaning in options.columns.named}
    form = next((form for form in filled if named.issuperset(form)), None) or _best(filled, every, options, findings)
    for contracts in every:
        if not contracts.block.has(form):
            raise contracts.table.fault(f"it has no {' and '.join(form)} columns, which the other files are quoted in")
    return form


def is_before_the_open(every: list[Contracts], form: Form, options: Options) -> bool:
    """Whether the quotes would be bids and asks that have been withdrawn, or vols that were worked out from those."""
    if {meaning.name for _, meaning in options.columns.named}.issuperset(form):
        return False
    has_no_vols = form == ("vol",) and np.mean(_values(every, "vol") < _PLACEHOLDER_VOL) > _PLACEHOLDER_SHARE
    return bool(form == FORMS[0] or has_no_vols) and out_of_hours.quotes_withdrawn(every)


def _best(filled: list[Form], every: list[Contracts], options: Options, findings: Findings) -> Form:
    form, *others = filled
    if len(form) == 2 and others and _quoted_share(every, form) < _SPARSE:
        others = [other for other in others if _quoted_share(every, other) > _SPARSE]
        if others:
            findings.warn("assumed", f"the columns of {' and '.join(form)} are nearly empty, and are not used")
            form, *others = others
    if form != ("vol",):
        return form
    vols = _values(every, "vol")
    if others and np.unique(vols[vols > 0]).size == 1 < vols.size:
        findings.infer("quotes", "last prices", "the column of vols holds one number, which is not a smile")
        return others[0]
    if _are_placeholders(vols):
        if not others:
            raise ask("columns", f"many of the vols are under {_PLACEHOLDER_VOL:.1%}, so they seem to be placeholders")
        findings.infer("quotes", "last prices", "many of the vols are placeholders")
        return others[0]
    return others[0] if others and not _has_level(every[0], options) else form  # vols alone give no forward


def _values(every: list[Contracts], name: str) -> Floats:
    return np.concatenate([each.table.hints(each.block.columns.get(name)) for each in every])


def _quoted_share(every: list[Contracts], form: Form) -> float:
    return float(np.mean(_values(every, form[0]) > 0))


def _are_placeholders(vols: Floats) -> bool:
    stated = vols[vols > 0]
    return bool(stated.size and np.mean(stated < _PLACEHOLDER_VOL) > _PLACEHOLDER_SHARE)


def _has_level(contracts: Contracts, options: Options) -> bool:
    table = contracts.table
    in_headings = any(heading and heading.level("forward") for heading in contracts.sections.of_expiry.values)
    return bool(
        options.spot or in_headings or table.find("forward", table.number) is not None or (spots(table) > 0).any()
    )


def _fills(blocks: list[Contracts], form: Form) -> bool:
    """Whether every block has these columns, and some row fills them. Out of hours, bids are often all zero."""
    table = blocks[0].table
    if not all(contracts.block.has(form) for contracts in blocks):
        return False
    if form[-1].endswith("vol") and all(is_volume(table, contracts.block, form[-1]) for contracts in blocks):
        return False
    cells = (text for contracts in blocks for text in table.body[contracts.block.columns[form[-1]]].distinct())
    return any(text.strip("0.,%") and text.lower() not in numbers.BLANKS for text in cells)


def is_volume(table: Table, block: Block, name: str = "vol") -> bool:
    """Whether a vol column is really volume: "Vol" beside a last price, or "Ask vol" or "Call vol" of whole numbers."""
    column = block.columns[name]
    key = key_of(table.header[column])
    if table.options.columns.given(table.header[column]):
        return False
    if key == "vol" and "last" in block.columns:
        return True
    has_prices = bool(block.columns.keys() & {"ask", "price", "last"})
    return has_prices and bool(_VOLUME.fullmatch(key)) and all(map(str.isdigit, table.top(column)))


def unless_vols(blocks: list[Contracts], form: Form) -> Form:
    """Return `form`, or its vol equivalent if the quotes have no right and are too level and small to be prices."""
    rightless = [each for each in blocks if not (each.block.side or each.named_sign() or each.own_signs(False).any())]
    if not rightless:
        return form
    table = rightless[0].table
    if form == ("last",) or len(rightless) < len(blocks) or not all(_look_like_vols(each, form) for each in rightless):
        why = "does not say whether it holds calls or puts (or vols: then give vol_unit)"
        table.findings.defer(ask("right", f"{table.where()} {why}"))
        return form
    table.findings.infer("quotes", "vols", "they have no rights, and are too level and too small to be prices")
    return FORMS[1] if len(form) == 2 else ("vol",)


def _look_like_vols(contracts: Contracts, form: Form) -> bool:
    table = contracts.table
    values = table.quotes(contracts.block.columns[form[-1]])
    quoted = (contracts.strikes > 0) & (values > 0)
    strikes, values = contracts.strikes[quoted], values[quoted]
    if strikes.size < 3:
        return False
    forwards = table.hints(table.find("forward", table.number))
    levels = np.where(forwards > 0, forwards, spots(table))
    centre = np.median(levels[levels > 0]) if (levels > 0).any() else table.options.spot or np.median(strikes)
    low, high = strikes.argmin(), strikes.argmax()
    too_small = values[low] < 0.5 * (centre - strikes[low]) and values[high] < 0.5 * (strikes[high] - centre)
    least, typical, most = np.quantile(values, [0.1, 0.5, 0.9])
    return bool(table.options.vol_unit or (too_small and most < 6 * least and 0.02 < typical < VOLS_IN_PERCENT_ABOVE))
