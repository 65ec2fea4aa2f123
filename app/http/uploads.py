"""Files in a request: multipart `files`, or one raw body."""

import asyncio
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends
from starlette.datastructures import Headers, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from app import limits
from app.problems import Problem
from app.schemas.common import Json
from engine.errors import Invalid, Limit


def files_body(example: str, **other_media: Json) -> Json:
    """The OpenAPI description of a request body of files, with `example` as its sample CSV."""
    files = {"type": "array", "items": {"type": "string", "format": "binary"}}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"files": files}, "required": ["files"]}},
    }
    return {"requestBody": {"required": True, "content": content | other_media}}


@dataclass(frozen=True)
class Upload:
    """The unparsed body of a request that carries files."""

    content_type: str
    body: bytes

    def files(self, filename: str = "") -> list[tuple[str, bytes]]:
        """Each file's name and content. `filename` names a raw body."""
        if not self.content_type.lower().startswith("multipart/"):
            return [(filename, self.body)]
        return asyncio.run(self._parts())

    async def _parts(self) -> list[tuple[str, bytes]]:
        async def stream() -> AsyncGenerator[bytes]:
            yield self.body

        parser = MultiPartParser(Headers({"content-type": self.content_type}), stream(), max_files=limits.FILES)
        parser.spool_max_size = limits.BODY_BYTES  # nothing goes to the disk, which may be full
        try:
            form = await parser.parse()
        except (MultiPartException, ValueError, LookupError) as error:
            if str(error).startswith("Too many files"):
                raise Limit(f"a request holds at most {limits.FILES} files", "files") from None
            raise Problem(400, "unreadable", f"the multipart body cannot be read: {error}") from None
        files = []
        for name, part in form.multi_items():
            if not isinstance(part, UploadFile):
                detail = "is a form field; send files as `files`, and settings as query parameters"
                raise Invalid(detail, name[: limits.NAME])
            files.append((part.filename or "", await part.read()))
        return files


Uploaded = Annotated[Upload, Depends(lambda: None)]
