"""A tick's past, stored once for all the ticks that share it.

A tick's step holds every close and print since the last fitted snapshot. Most of that is the same from one tick to the
next, so it is cut out of the step, and stored as a source of its own under its digest.
"""

import hashlib
from typing import NamedTuple

import orjson

from app.schemas.common import Json

_LEAST_BYTES = 400  # a shorter past takes less room in the step than under a key of its own


class Split(NamedTuple):
    """A step as it is stored. `past_id` and `past` are empty if the step is whole."""

    step: bytes
    past_id: str = ""
    past: bytes = b""


def split(document: Json) -> Split:
    """Cut out the history, and the prints of every period but the last."""
    prints = document.get("prints", [])
    earlier_prints = [each for each in prints if each["period"] != prints[-1]["period"]]
    past = orjson.dumps({"history": document.get("history"), "prints": earlier_prints})
    if len(past) < _LEAST_BYTES:
        return Split(orjson.dumps(document))
    step = {name: value for name, value in document.items() if name != "history"}
    if earlier_prints:
        step["prints"] = prints[len(earlier_prints) :]
    return Split(orjson.dumps(step), f"past-{hashlib.sha256(past).hexdigest()}", past)


def rejoined(step: bytes, past: bytes) -> bytes:
    """The step as it was before `split`."""
    document, earlier = orjson.loads(step), orjson.loads(past)
    if earlier["history"] is not None:
        document["history"] = earlier["history"]
    if earlier["prints"]:
        document["prints"] = earlier["prints"] + document["prints"]
    return orjson.dumps(document)
