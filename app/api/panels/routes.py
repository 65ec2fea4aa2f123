"""Storing, listing and deleting histories of vols."""

import re
from typing import Annotated, Literal

from fastapi import Path, Query, Response
from pydantic import ValidationError

from app import samples
from app.api.panels.requests import PanelIn
from app.api.panels.responses import PanelOut, PanelPage, PanelSummary
from app.http.file_options import Columns, DryRun, SheetName, StrikeScale
from app.http.parameters import Offset, PageSize, page_json
from app.http.responses import invalid, json_answer
from app.http.route import router
from app.http.service import Apis, Services
from app.http.uploads import Uploaded, files_body
from app.ingest.findings import Findings
from app.ingest.options import Options
from app.ingest.panels import read_panel
from app.ingest.tables.headers import Vocabulary
from app.ingest.tables.moments import Order
from app.ingest.tables.numbers import Mark
from app.schemas.common import Name
from app.store.panels import summary_of
from engine.factors.panel import Panel

routes = router("panels")
PanelId = Annotated[str, Path(description="A panel's id, or `latest`.", examples=["latest"])]
_OWN_COLUMN = re.compile(rb'"(?:maturity|moneyness|vol)"\s*:\s*\[')
_COLUMNS = {
    "schema": PanelIn.model_json_schema()
    | {"examples": [{"date": ["2026-01-05"] * 2, "maturity": [0.25, 0.5], "moneyness": [1, 1.1], "vol": [0.2, 0.19]}]}
}


@routes.post(
    "/panels",
    status_code=201,
    response_model=PanelOut,
    responses={200: {"model": PanelOut, "description": "The panel was already known, or this was a dry run."}},
    openapi_extra=files_body(samples.text("history.csv"), **{"application/json": _COLUMNS}),
)
def post_panel(
    service: Services,
    upload: Uploaded,
    date_order: Order | None = None,
    decimal: Mark | None = None,
    vol_unit: Literal["decimal", "percent"] | None = None,
    underlying: Annotated[Name | None, Query(description="Picks one of several in the files.")] = None,
    columns: Columns = None,
    sheet: SheetName = None,
    strike_scale: StrikeScale = None,
    dry_run: DryRun = False,
) -> Response:
    """Store a history of vols under the hash of its content: JSON columns, or CSV, Excel, JSON or Parquet files."""
    options = Options(
        date_order=date_order,
        decimal=decimal,
        vol_unit=vol_unit,
        underlying=underlying,
        columns=Vocabulary.parse(columns),
        sheet=sheet,
        strike_scale=strike_scale,
    )
    files = upload.files()
    is_for_files = any(each is not None for each in (underlying, columns, sheet, strike_scale))
    panel = _own_columns(files[0][1]) if len(files) == 1 and not is_for_files else None
    panel, findings = read_panel(files, options) if panel is None else (panel, Findings())
    if dry_run:
        return json_answer(findings.added_to(summary_of(panel)))
    summary, created = service.stores.panels.save(panel)
    location = {"Location": f"/v1/panels/{summary['id']}"}
    return json_answer(findings.added_to(summary), 201 if created else 200, location)


def _own_columns(body: bytes) -> Panel | None:
    """The panel in a JSON object that has columns under this API's names, or nothing nested; otherwise None."""
    sent = body.removeprefix(b"\xef\xbb\xbf")
    if not sent[:100].lstrip().startswith(b"{"):
        return None
    if sent.count(b"{") > 1 and not _OWN_COLUMN.search(sent):
        return None
    try:
        return PanelIn.model_validate_json(sent).to_engine()
    except ValidationError as error:
        raise invalid(error) from None


@routes.get("/panels", response_model=PanelPage)
async def list_panels(api: Apis, offset: Offset = 0, limit: PageSize = 100) -> Response:
    """List panels, newest first."""
    items, total = await api.wait_for(lambda: api.stores.panels.page(offset, limit))
    return json_answer(page_json(items, total, offset, limit))


@routes.get("/panels/{id}", response_model=PanelSummary)
async def get_panel(api: Apis, id: PanelId) -> Response:
    """A panel's size, dates and ranges."""
    return json_answer(await api.wait_for(lambda: api.stores.panels.summary(id)))


@routes.delete("/panels/{id}", status_code=204)
async def delete_panel(api: Apis, id: PanelId) -> Response:
    """Delete a panel. Jobs already accepted on it still run."""
    await api.wait_for(lambda: api.stores.panels.delete(id))
    return Response(status_code=204)
