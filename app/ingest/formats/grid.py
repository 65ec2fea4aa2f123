"""Splits plain delimited text straight into columns, without making an object for each cell."""

import numpy as np

_NEWLINE, _SPACE = ord("\n"), ord(" ")


def column_packs(lines: bytes, separator: str, width: int) -> list[str] | None:
    """Each column's cells, joined by NUL. The lines are ASCII, have no quotation marks, and each end in a line feed.

    None unless every line has `width` cells, none of them padded.
    """
    text = np.frombuffer(lines, np.uint8)
    is_newline = text == _NEWLINE
    is_end = is_newline | (text == ord(separator))
    ends = np.flatnonzero(is_end).astype(np.int32)
    if ends.size != width * np.count_nonzero(is_newline) or not is_newline[ends[width - 1 :: width]].all():
        return None
    is_space = (text <= _SPACE) & ~is_end
    if is_space[0] or (is_space[1:] & is_end[:-1]).any() or (is_space[:-1] & is_end[1:]).any():
        return None
    sizes = np.diff(ends, prepend=np.int32(-1)).reshape(-1, width).T.ravel()
    new_ends = np.cumsum(sizes, dtype=np.int32) - 1
    shifts = ends.reshape(-1, width).T.ravel() - new_ends
    turned = text.take(np.repeat(shifts, sizes) + np.arange(text.size, dtype=np.int32))
    turned[new_ends] = 0
    joined, stops = turned.tobytes().decode(), new_ends.reshape(width, -1)[:, -1].tolist()
    return [joined[start + 1 : stop] for start, stop in zip([-1, *stops], stops, strict=False)]
