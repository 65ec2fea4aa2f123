"""Parses numbers as people type them: decimal commas, thousands marks, percent signs and currency symbols."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

import numpy as np
import orjson

from app.ingest.formats.sheet import JOINT
from engine.numerics.arrays import Floats

Mark = Literal["point", "comma"]

BLANKS = frozenset(
    (
        *("", "-", "--", "---", "\u2013", "\u2014", "."),
        *("n/a", "na", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none", "<na>", "<empty>", "unch", "cab"),
    )
)
STAND_INS = (-1, -99, -99.99, -999, -9999)
"""The sentinel values that feeds write for a missing price or vol."""
_ERROR = re.compile(r"#(?:[^\W0-9][\w/]*[!?]|n/a\b.*|nv|#+)|err:[0-9]+", re.IGNORECASE)
_FLAGGED = re.compile(r"(.*[0-9]) ?[sab*]|c([0-9].*)", re.IGNORECASE)
_PLAIN = re.compile(r"[-0-9.e\0]*")
_DRESSING = re.compile(r"""^'|^="|"$|[$€£¥₹%]|(?<=[0-9])[ '\u2019](?=[0-9]{3}(?![0-9]))""")
_EXPONENT = r"(?:[eE][-+]?[0-9]{1,3})?"
_FORMS: dict[Mark, re.Pattern[str]] = {
    "point": re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:,[0-9]{{2,3}})*,[0-9]{{3}})(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}"
    ),
    "comma": re.compile(rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:\.[0-9]{{3}})+)(?:,[0-9]*)?|,[0-9]+){_EXPONENT}"),
}


def bare(text: str) -> str:
    """Strip quoting, currency and percent signs and digit spacing, and rewrite (5) and 5- as -5."""
    text = _DRESSING.sub("", text[:64]).replace("\u2212", "-").replace("\u2013", "-").strip()
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        return "-" + text.strip("()-")
    return text


def readings(text: str) -> list[Mark]:
    """The decimal marks under which the text is a number."""
    text = bare(text)
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]


def is_ambiguous(text: str) -> bool:
    """Whether a number could have either decimal mark, as 1,234 and 1.234 could."""
    return ("," in text or "." in text) and len(readings(text)) == 2


def evident_mark(cells: Iterable[str]) -> Mark | None:
    """The decimal mark of the first number that can be read only one way."""
    for text in cells:
        if ("," in text or "." in text) and len(marks := readings(text)) == 1:
            return marks[0]
    return None


def number(text: str, mark: Mark) -> float | None:
    """Parse a number with this decimal mark. Returns None for a blank, and raises ValueError for other text."""
    if text.lower() in BLANKS:
        return None
    if not _FORMS[mark].fullmatch(text) and not _FORMS[mark].fullmatch(text := bare(text)):
        raise ValueError(text)
    value = float(text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def is_error(text: str) -> bool:
    """Whether a cell is a spreadsheet error such as #DIV/0!."""
    return bool(_ERROR.fullmatch(text[:64]))


def unflagged(text: str) -> str:
    """A price without the letter that marks it as a settlement, an ask, a bid or a close: 12.25s."""
    match = _FLAGGED.fullmatch(text[:64])
    return match[1] or match[2] if match else text


def all_plain(pack: str) -> Floats | None:
    """Fast path: parse a pack of plain decimal cells at once, with NaN for a blank. None if any cell is not plain."""
    if not _PLAIN.fullmatch(pack):
        return None
    listed = f",{pack.replace(JOINT, ',')},".replace(",,", ",null,").replace(",,", ",null,")
    try:
        return np.array(orjson.loads(f"[{listed[1:-1]}]"), float)  # four times as quick as float, and as exact
    except orjson.JSONDecodeError:
        return None


def hundredths(values: Floats) -> Floats:
    """Convert an array of percentages to decimals, as `hundredth` does."""
    distinct, rows = np.unique(values, return_inverse=True)
    return np.fromiter((hundredth(float(value)) for value in distinct), float, distinct.size)[rows]


def hundredth(value: float) -> float:
    """A percentage as the decimal that would have been typed, to the last bit."""
    return float(Decimal(repr(value)) / 100)
