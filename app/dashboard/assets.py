"""Serves styles and scripts. Their path holds a hash of their content, so browsers can cache them."""

import hashlib
from importlib.resources import files
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

_OWN = Path(__file__).parent / "static"
_SWAGGER = Path(str(files("fastapi_offline"))) / "static"
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {
    file.name: file
    for file in sorted([*_OWN.rglob("*"), *_SWAGGER.glob("swagger-ui*")])
    if file.suffix in _TYPES
}
_VERSION = hashlib.sha256(b"".join(file.read_bytes() for file in _FILES.values())).hexdigest()[:10]


def asset_url(name: str) -> str:
    return f"/dashboard/static/{_VERSION}/{name}"


async def _serve(request: Request) -> Response:
    if (file := _FILES.get(request.path_params["name"])) is None:
        raise HTTPException(404)
    # During an upgrade, a page from one node may ask another for its files.
    is_ours = request.path_params["version"] == _VERSION
    headers = {
        "Cache-Control": "public, max-age=31536000, immutable" if is_ours else "no-store",
        "X-Content-Type-Options": "nosniff",
    }
    return FileResponse(file, headers=headers, media_type=_TYPES[file.suffix])


routes = [Route("/dashboard/static/{version}/{name}", _serve, include_in_schema=False)]
