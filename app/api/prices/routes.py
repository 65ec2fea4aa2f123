"""POST /v1/snapshots/{id}/prices and price-columns."""

from app.api.prices.column_requests import PriceColumnsIn
from app.api.prices.column_responses import PriceColumnsOut, price_columns_json
from app.api.prices.requests import PricesIn
from app.api.prices.responses import PricesOut, prices_json
from app.http.parameters import Snapshot
from app.http.route import router
from app.schemas.common import Json

routes = router("queries")


@routes.post("/snapshots/{id:snapshot}/prices", response_model=PricesOut)
def prices(snapshot: Snapshot, body: PricesIn) -> Json:
    """Price instruments. A row that cannot be priced holds its error and does not fail the others."""
    return prices_json(snapshot.market, body)


@routes.post("/snapshots/{id:snapshot}/price-columns", response_model=PriceColumnsOut)
def price_columns(snapshot: Snapshot, body: PriceColumnsIn) -> Json:
    """Price vanillas and digitals in columns. A row that cannot be priced is null, with the reason in `errors`."""
    return price_columns_json(snapshot.market, body)
