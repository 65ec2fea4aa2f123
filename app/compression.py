"""Unzipping within the limit on a body's size."""

import zlib

from app import limits
from app.problems import Problem


def gunzip(data: bytes) -> bytes:
    whole = bytearray()
    while data:
        stream = zlib.decompressobj(zlib.MAX_WBITS | 16)
        try:
            whole += stream.decompress(data, limits.BODY_BYTES + 1 - len(whole))
        except zlib.error:
            raise Problem(400, "unreadable", "the gzip data is damaged") from None
        if len(whole) > limits.BODY_BYTES:
            raise Problem(
                413,
                "too_large",
                f"unzipped, the data is larger than the limit of {limits.BODY_BYTES // 2**20} MiB",
            )
        if not stream.eof:
            raise Problem(400, "unreadable", "the gzip data is cut short")
        data = stream.unused_data.lstrip(b"\0")
    return bytes(whole)
