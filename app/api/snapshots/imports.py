"""The route that imports a snapshot from files."""

import re
from typing import Annotated, Any, Literal

from fastapi import Query, Response
from pydantic import ValidationError

from app import samples
from app.api.snapshots.responses import ImportOut, snapshot_json
from app.api.snapshots.routes import add_snapshot, following
from app.http.file_options import Columns, DryRun, SheetName, StrikeScale
from app.http.parameters import Latest
from app.http.responses import invalid, json_answer
from app.http.route import router
from app.http.service import Services
from app.http.uploads import Uploaded, files_body
from app.ingest.chains.carry import with_carry
from app.ingest.findings import Findings, ask
from app.ingest.known.contract_months import ExpiryDay
from app.ingest.options import Options
from app.ingest.snapshots import snapshot_request
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.moments import Order
from app.ingest.tables.numbers import Mark
from app.schemas.common import Currency, Moment, Name, Price, Rate, Reference, Right, read_time
from app.schemas.market.quotes import ChainIn
from app.schemas.market.snapshots import Beta, SnapshotIn
from app.store.connection import dumps
from engine.black.delta import AtmKind, DeltaKind
from engine.building import SurfaceMethod
from engine.errors import Invalid
from engine.quotes import stale_spot
from engine.quotes.chain import MissingCurve
from engine.quotes.sheet import StrangleType
from engine.quotes.strike_grid import StrikeType

routes = router("snapshots")


def _says(description: str) -> Any:
    return Query(description=description)


@routes.post(
    "/snapshots/import",
    status_code=201,
    response_model=ImportOut,
    responses={200: {"model": ImportOut, "description": "The snapshot was already known, or this was a dry run."}},
    openapi_extra=files_body(samples.text("small-chain.csv")),
)
def import_snapshot(
    service: Services,
    upload: Uploaded,
    underlying: Annotated[Name | None, _says("Names it, or picks one of several.")] = None,
    as_of: Annotated[Moment | None, _says("Dates the quotes, or picks one of several days.")] = None,
    spot: Price | None = None,
    rate: Annotated[Rate | None, _says("A flat discount rate. A chain implies it otherwise.")] = None,
    asset_yield: Annotated[Rate | None, _says("A flat dividend yield or foreign rate.")] = None,
    exercise: Literal["european", "american"] | None = None,
    premium: Literal["cash", "asset"] | None = None,
    expiry: Annotated[str | None, _says("For a table of one expiry that does not state it.")] = None,
    expiry_day: Annotated[ExpiryDay | None, _says("The day on which a contract month expires.")] = None,
    right: Annotated[Right | None, _says("For a table of calls only, or of puts only.")] = None,
    date_order: Order | None = None,
    decimal: Mark | None = None,
    vol_unit: Literal["decimal", "percent"] | None = None,
    strike_type: Annotated[StrikeType | None, _says("How the strikes are meant, if not as prices.")] = None,
    delta: Annotated[DeltaKind | None, _says("The delta convention of an FX table.")] = None,
    atm: Annotated[AtmKind | None, _says("The at-the-money convention of an FX table.")] = None,
    expiry_time: Annotated[str | None, _says("When options expire, such as `15:00 Asia/Tokyo`, or `none`.")] = None,
    strangle_type: Annotated[StrangleType | None, _says("The strangle convention of an FX table.")] = None,
    method: SurfaceMethod | None = None,
    beta: Annotated[Beta | None, _says("The fixed beta of the `sabr` method.")] = None,
    on_arbitrage: Literal["reject", "report"] | None = None,
    filename: Annotated[str, _says("The name of a raw body, where that holds its expiry or date.")] = "",
    columns: Columns = None,
    sheet: SheetName = None,
    strike_scale: StrikeScale = None,
    dividends: Annotated[str | None, _says("Pairs such as `2026-03-20:0.93,2026-06-19:1.5%`, or a JSON list.")] = None,
    asset_type: Literal["spot", "future"] | None = None,
    margined: bool = False,
    currency: Annotated[Currency | None, _says("What the prices are in.")] = None,
    follows: Annotated[Reference | None, _says("An earlier snapshot to take the history and dividends from.")] = None,
    dry_run: DryRun = False,
    latest: Latest = True,
) -> Response:
    """Read option chains, vol matrices or FX tables from CSV, Excel, JSON or Parquet files, as downloaded.

    Files of past prices and of dividends may be sent beside them.
    Parameters supply what the files lack, and override what they say. `inferred` lists what was worked out.
    """
    when = None
    if expiry is not None:
        is_years = re.fullmatch(r"[0-9]*\.?[0-9]+", expiry)
        try:
            when = read_time(float(expiry) if is_years else expiry)
        except ValueError as error:
            raise Invalid(str(error), "expiry") from None
    options = Options(
        underlying=underlying,
        as_of=as_of,
        spot=spot,
        rate=rate,
        asset_yield=asset_yield,
        exercise=exercise,
        premium=premium,
        expiry=when,
        right=right,
        date_order=date_order,
        decimal=decimal,
        vol_unit=vol_unit,
        strike_type=strike_type,
        delta=delta,
        atm=atm,
        expiry_time=expiry_time,
        strangle_type=strangle_type,
        method=method,
        beta=beta,
        on_arbitrage=on_arbitrage,
        columns=Vocabulary.parse(columns),
        sheet=sheet,
        strike_scale=strike_scale,
        expiry_day=expiry_day,
        margined=margined,
    )
    try:
        document, findings = snapshot_request(upload.files(filename), options)
        document = with_carry(document, findings, dividends, asset_type, margined)
        if currency:
            document["currency"] = currency
        snapshot, notices = following(service, SnapshotIn.model_validate_json(dumps(document)), follows)
        if spot is None and isinstance(snapshot.quotes, ChainIn):
            snapshot = _with_spot_of_the_quotes(snapshot, service, findings)
        if dry_run:
            built = snapshot.build().with_warnings(notices)
            return json_answer(findings.added_to(snapshot_json(snapshot.identify(), built)))
        return add_snapshot(service, snapshot, latest, findings, notices)
    except ValidationError as error:
        raise invalid(error) from None
    except MissingCurve as error:
        raise ask("rate", error.detail) from None


def _with_spot_of_the_quotes(snapshot: SnapshotIn, service: Services, findings: Findings) -> SnapshotIn:
    """Replace a spot that does not match the quotes by the one that put-call parity implies.

    A file saved out of hours may have a later spot beside the quotes of the close.
    """
    for notice in service.stores.markets.first(snapshot).built.notices:
        if notice.code == stale_spot.CODE:
            reason = f"by put-call parity: the file's {snapshot.spot:g} is not of the time of its quotes"
            findings.revise("spot", notice.data["spot"], reason)
            return snapshot.model_copy(update={"spot": notice.data["spot"]})
    return snapshot
