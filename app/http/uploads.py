"""Files in a request: multipart `files`, or one raw body."""

from collections.abc import AsyncGenerator

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from app import limits
from app.http.route import read_body
from app.problems import Problem
from app.schemas.common import Json
from engine.errors import Invalid


def files_body(example: str, **other_media: Json) -> Json:
    """For the OpenAPI document."""
    files = {"type": "array", "items": {"type": "string", "format": "binary"}}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"files": files}, "required": ["files"]}},
    }
    return {"requestBody": {"required": True, "content": content | other_media}}


async def read_files(request: Request, filename: str = "") -> list[tuple[str, bytes]]:
    body = await read_body(request.scope, request.receive)
    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        return [(filename, body)]

    async def stream() -> AsyncGenerator[bytes]:
        yield body

    try:
        form = await MultiPartParser(request.headers, stream(), max_files=limits.FILES).parse()
    except (MultiPartException, ValueError, LookupError) as error:
        raise Problem(400, "unreadable", f"the multipart body cannot be read: {error}") from None
    try:
        files = []
        for name, part in form.multi_items():
            if not isinstance(part, UploadFile):
                raise Invalid(
                    "is a form field; send files as `files`, and settings as query parameters", name[: limits.NAME]
                )
            files.append((part.filename or "", await part.read()))
        return files
    finally:
        await form.close()
