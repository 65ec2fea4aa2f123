"""Makes a snapshot for each of an imported book's underlyings that has none, from the file's own prices."""

from datetime import date
from typing import NamedTuple

from pydantic import ValidationError

from app.ingest.blotters.blotter import Blotter
from app.ingest.blotters.line import Line
from app.ingest.blotters.markets import Insufficient, by_underlying, snapshot_requests
from app.ingest.findings import listed
from app.schemas.market.snapshots import SnapshotIn
from app.store.connection import dumps
from app.store.stores import Stores
from engine.errors import EngineError


class FileMarkets(NamedTuple):
    """The snapshots that a file's prices make, which are not yet stored, and why the others could not be made."""

    made: dict[str, SnapshotIn]
    not_made: dict[str, str]


def file_markets(blotter: Blotter, rate: float | None, stores: Stores) -> FileMarkets:
    """Build the snapshots, and add what they assume to the blotter's findings."""
    as_of, findings = blotter.as_of or date.today(), blotter.findings
    markets = FileMarkets({}, {})
    for underlying, lines in by_underlying(blotter.lines).items():
        if stores.snapshots.resolve(f"latest:{underlying}") is None:
            try:
                markets.made[underlying] = _first_that_builds(underlying, lines, as_of, rate or 0.0, stores)
            except Insufficient as reason:
                markets.not_made[underlying] = str(reason)
    if markets.made:
        if blotter.as_of is None:
            findings.assume("as_of", as_of.isoformat(), "the file has no date")
        if rate is None:
            findings.assume("rate", 0.0, "the file has no interest rate")
        detail = (
            f"the snapshots of {listed(list(markets.made))} come from the file's own prices: they have a flat rate and "
            "no dividends, and their vols rest on the few options that are held. Import a chain for better greeks"
        )
        findings.warn("snapshots_from_file", detail)
    return markets


def _first_that_builds(underlying: str, lines: list[Line], as_of: date, rate: float, stores: Stores) -> SnapshotIn:
    why = ""
    for request in snapshot_requests(underlying, lines, as_of, rate):
        try:
            snapshot = SnapshotIn.model_validate_json(dumps(request))
            stores.markets.first(snapshot)
        except ValidationError as error:
            why = error.errors()[0]["msg"]
        except EngineError as error:
            why = error.detail
        else:
            return snapshot
    raise Insufficient(f"the file's prices do not make a surface: {why}")
