"""Uniforms by xoshiro256+, and normals by inversion from a table.

The table has 64 cubics for every octave of the tail probability, so a draw's exponent and leading
bits are its index. No draw takes a branch or a logarithm, and the quantile is right to 1e-9 out to
the smallest probability drawn, 2^-53.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from engine.numerics.arrays import Floats
from engine.numerics.elementary import as_float
from engine.numerics.jit import kernel

State = NDArray[np.uint64]

_STREAMS = 128
_SHIFT = np.uint64(52 - 6)
_ONE = np.float64(1.0).view(np.uint64)
_CELLS = np.uint64(4095)


def _quantile_table() -> Floats:
    """The table of each cell's cubic in the tail probability p, which matches |z| at four Chebyshev points."""
    first, last = np.array([2.0**-53, 0.5]).view(np.uint64) >> _SHIFT
    cells = np.arange(first, last + 1, dtype=np.uint64)
    low, high = (((cells + np.uint64(side)) << _SHIFT).view(np.float64) for side in (0, 1))
    nodes = 0.5 - 0.5 * np.cos(np.pi * (np.arange(4) + 0.5) / 4)
    a, b, c, d = np.linalg.solve(np.vander(nodes, increasing=True), -ndtri(low + np.outer(nodes, high - low)))
    shift, width = low / (high - low), high - low
    table = np.zeros((int(_CELLS) + 1, 4))
    table[cells & _CELLS] = np.column_stack(
        [
            a - shift * (b - shift * (c - shift * d)),
            (b - shift * (2 * c - 3 * shift * d)) / width,
            (c - 3 * shift * d) / width**2,
            d / width**3,
        ]
    )
    return table


_TABLE = _quantile_table()


def seed_state(sequence: np.random.SeedSequence) -> State:
    """The initial state of every xoshiro256+ stream, from a seed sequence."""
    return np.random.PCG64(sequence).random_raw(4 * _STREAMS).reshape(4, _STREAMS)


@kernel("void(u8[:, ::1], f8[:, ::1], f8[:, ::1], b1)", finite=True)
def draw(state: State, tails: Floats, normals: Floats, mirrored: bool) -> None:
    """Fill `normals`, and `tails` with N(-|z|) signed as z. If `mirrored`, each row's second half is
    minus its first."""
    s0, s1, s2, s3 = state[0], state[1], state[2], state[3]
    width = normals.shape[1] // 2 if mirrored else normals.shape[1]
    for i in range(normals.shape[0]):
        signed, z = tails[i], normals[i]
        for start in range(0, width, _STREAMS):
            out = signed[start:]
            for j in range(min(_STREAMS, width - start)):
                a, b, c, d = s0[j], s1[j], s2[j], s3[j]
                out[j] = as_float(((a + d) >> np.uint64(12)) | _ONE) - 1.5 + 2.0**-53
                c ^= a
                d ^= b
                s0[j], s1[j], s2[j] = a ^ d, b ^ c, c ^ (b << np.uint64(17))
                s3[j] = (d << np.uint64(45)) | (d >> np.uint64(19))
        bits = signed.view(np.uint64)
        for j in range(width):
            cell, p = (bits[j] >> _SHIFT) & _CELLS, abs(signed[j])
            z[j] = _TABLE[cell, 0] + p * (_TABLE[cell, 1] + p * (_TABLE[cell, 2] + p * _TABLE[cell, 3]))
        for j in range(width):
            z[j] = math.copysign(z[j], signed[j])
        if mirrored:
            other_signed, other_z = signed[width:], z[width:]
            for j in range(width):
                other_signed[j], other_z[j] = -signed[j], -z[j]
