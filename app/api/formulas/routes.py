"""Routes that need no snapshot."""

from app.api.formulas.requests import BlackPricesIn, ImpliedVolsIn
from app.api.formulas.responses import (
    BlackPricesOut,
    ImpliedVolsOut,
    ModelList,
    black_prices_json,
    implied_vols_json,
    models_json,
)
from app.http.route import router
from app.schemas.common import Json

routes = router("formulas and models")


@routes.post("/black/prices", response_model=BlackPricesOut)
def black_prices(body: BlackPricesIn) -> Json:
    """Black's formula on columns."""
    return black_prices_json(body)


@routes.post("/black/implied-vols", response_model=ImpliedVolsOut)
def implied_vols(body: ImpliedVolsIn) -> Json:
    """Implied vols on columns. A price outside its bounds gives a null, with the reason in `errors`."""
    return implied_vols_json(body)


@routes.get("/models", response_model=ModelList)
async def list_models() -> Json:
    """Each model's parameters, default calibration bounds and methods."""
    return models_json()
