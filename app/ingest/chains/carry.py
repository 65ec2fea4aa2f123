"""Adds what only the caller can say about the asset: its dividends, or that it is a future."""

import re

import orjson

from app.ingest.findings import Findings
from app.ingest.histories.dividends import joined_with_files
from app.schemas.common import Json
from engine.errors import Invalid

_VOL_INDICES = ("VIX", "VIXW", "VXN", "V2X", "V2TX", "VSTOXX")
_NUMBER = r"[0-9]*\.?[0-9]+"
_DIVIDEND = re.compile(rf"\s*(?P<when>.+?)\s*[:=]\s*(?P<size>{_NUMBER})\s*(?P<percent>%)?\s*")


def with_carry(
    request: Json, findings: Findings, dividends: str | None, asset_type: str | None, margined: bool
) -> Json:
    """Add dividends, asset type and margining to a snapshot request.

    A volatility index that comes with forwards is taken as a future by default.
    """
    has_futures = request.get("asset_yield_curve", {}).get("type") == "forwards"
    if asset_type is None and has_futures and request["underlying"].upper().lstrip("^$.") in _VOL_INDICES:
        asset_type = "future"
        findings.infer("asset_type", asset_type, "options on a volatility index are priced off its futures")
    joined = dividends and joined_with_files(_dividends(dividends), request)
    given = {"dividends": joined, "asset_type": asset_type, "margined": margined}
    return request | {name: value for name, value in given.items() if value}


def _dividends(text: str) -> list[Json]:
    if text.lstrip().startswith("["):
        try:
            return list(orjson.loads(text))
        except orjson.JSONDecodeError as error:
            raise Invalid(f"is not JSON: {error}", "dividends") from None
    dividends = []
    for part in text.split(","):
        if not (match := _DIVIDEND.fullmatch(part[:100])):
            raise Invalid(f"{part[:40]!r} is not a pair such as 2026-03-20:0.93 or 2026-03-20:1.5%", "dividends")
        when, size = match["when"], float(match["size"])
        amount = {"proportion": size / 100} if match["percent"] else {"cash": size}
        dividends.append({"ex_date": float(when) if re.fullmatch(_NUMBER, when) else when} | amount)
    return dividends
