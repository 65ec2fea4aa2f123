"""Unzipping within the limit on a body's size."""

import io
import re
import zlib

from app import limits
from app.problems import Problem

# zlib copies whatever follows a member's end, so it is fed in slices: the time is then linear in the members.
_SLICE = 4096
_PADDING = re.compile(rb"\0*")


def gunzip(data: bytes, most: int | None = None) -> bytes:
    """Decompress gzip data to at most `most` bytes, which defaults to the limit on a body's size."""
    room = limits.BODY_BYTES if most is None else most
    whole, position = io.BytesIO(), 0
    for _ in range(limits.GZIP_MEMBERS + 1):
        if position == len(data):
            return whole.getvalue()
        position = _inflate_member(data, position, whole, room)
        if padding := _PADDING.match(data, position):
            position = padding.end()
    raise Problem(413, "too_large", f"the gzip data has more members than the limit of {limits.GZIP_MEMBERS}")


def _inflate_member(data: bytes, position: int, whole: io.BytesIO, room: int) -> int:
    """Decompress one gzip member into `whole`, and return the position after it."""
    stream = zlib.decompressobj(zlib.MAX_WBITS | 16)
    while not stream.eof:
        piece = data[position : position + _SLICE]
        if not piece:
            raise Problem(400, "unreadable", "the gzip data is cut short")
        try:
            whole.write(stream.decompress(piece, room + 1 - whole.tell()))
        except zlib.error:
            raise Problem(400, "unreadable", "the gzip data is damaged") from None
        if whole.tell() > room:
            detail = f"unzipped, the request is larger than the limit of {limits.BODY_BYTES // 2**20} MiB"
            raise Problem(413, "too_large", detail)
        position += len(piece) - len(stream.unused_data)
    return position
