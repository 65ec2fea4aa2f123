"""Routes for American options that need no snapshot."""

from app.api.americans.requests import AmericanPricesIn, AmericanVolsIn
from app.api.americans.responses import AmericanPricesOut, AmericanVolsOut, prices_json, vols_json
from app.http.route import router
from app.schemas.common import Json

routes = router("formulas and models")


@routes.post("/american/prices", response_model=AmericanPricesOut)
def american_prices(body: AmericanPricesIn) -> Json:
    """American prices and greeks on columns, under Black with a constant rate and yield."""
    return prices_json(body)


@routes.post("/american/implied-vols", response_model=AmericanVolsOut)
def american_implied_vols(body: AmericanVolsIn) -> Json:
    """Implied vols of American prices. A price that has none gives a null, with the reason in `errors`."""
    return vols_json(body)
