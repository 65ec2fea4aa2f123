"""The desk page and its files."""

from importlib.util import find_spec
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from app import samples

_WEB = Path(__file__).parents[2] / "web"
_SOURCES = (
    "default-src 'self'",
    "img-src 'self' data: blob:",  # plotly draws heat maps as images
    "style-src 'self' 'unsafe-inline'",  # and adds styles of its own
    "frame-ancestors 'none'",
    "object-src 'none'",
)
_REVALIDATE = {"Cache-Control": "no-cache"}
"""Makes a browser revalidate each file, so that it never runs the modules of two releases together."""


class _Modules(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_REVALIDATE)
        return response


async def _page(request: Request) -> FileResponse:
    return FileResponse(_WEB / "index.html", headers={"Content-Security-Policy": "; ".join(_SOURCES), **_REVALIDATE})


async def _plotly(request: Request) -> FileResponse:
    """Serve plotly.js from the plotly wheel, without importing the package."""
    package = find_spec("plotly")
    assert package and package.origin
    return FileResponse(Path(package.origin).parent / "package_data/plotly.min.js")


routes: list[BaseRoute] = [
    Route("/", _page),
    Route("/static/plotly.js", _plotly),
    Mount("/static/samples", StaticFiles(directory=samples.FOLDER)),
    Mount("/static", _Modules(directory=_WEB)),
]
