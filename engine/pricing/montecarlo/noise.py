"""The random numbers of one block of paths. They depend on the seed and the block's number alone."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from engine.numerics.arrays import Floats
from engine.numerics.random import State, draw, seed_state

_CHUNK = 32  # steps that share one stream, where steps are counted from the end


class Scratch:
    """Arrays that are reused from one stretch of steps, and one block, to the next."""

    def __init__(self) -> None:
        self._arrays: dict[tuple[str, int], Floats] = {}

    def array(self, name: str, number: int, rows: int, lanes: int) -> Floats:
        """An uninitialised [rows, lanes] array, which reuses the memory of this name and number."""
        buffer = self._arrays.get((name, number))
        if buffer is None or buffer.size < rows * lanes:
            buffer = self._arrays[name, number] = np.empty(rows * lanes)
        return buffer[: rows * lanes].reshape(rows, lanes)


class BlockNoise:
    """The random numbers of one block. With `antithetic`, the second half of the lanes mirrors the first."""

    def __init__(self, seed: int, key: tuple[int, ...], lanes: int, antithetic: bool, scratch: Scratch) -> None:
        self.seed = seed
        self.key = key
        self.lanes = lanes
        self.antithetic = antithetic
        self.scratch = scratch
        self._states: dict[int, State] = {}
        self.move_to(0, 0)

    def move_to(self, first: int, steps: int) -> None:
        """Start the stretch of `steps` steps from step `first`."""
        self.first, self.steps = first, steps
        self._drawn: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def generator(self) -> np.random.Generator:
        """A NumPy random generator on a stream of its own, for draws other than normals."""
        return np.random.default_rng(self.sequence(0))

    def normals(self, factor: int) -> Floats:
        """One factor's standard normals for the current stretch, as [step, lane]."""
        return self._draw(factor)[1]

    def tails(self, factor: int) -> Floats:
        """The tail probability beyond each of this factor's normals, with the normal's sign."""
        return self._draw(factor)[0]

    def shape(self, factor: int, tails: Floats, normals: Floats) -> None:
        """A hook for a subclass to change fresh draws in place."""

    def _draw(self, factor: int) -> tuple[Floats, Floats]:
        if factor not in self._drawn:
            tails, normals = (self.scratch.array(name, factor, self.steps, self.lanes) for name in ("tails", "normals"))
            self._fill(factor, tails, normals)
            self.shape(factor, tails, normals)
            self._drawn[factor] = tails, normals
        return self._drawn[factor]

    def _fill(self, factor: int, tails: Floats, normals: Floats) -> None:
        if factor not in self._states:
            self._states[factor] = seed_state(self.sequence(1 + factor))
        draw(self._states[factor], tails, normals, self.antithetic)

    def sequence(self, stream: int) -> np.random.SeedSequence:
        """The seed sequence of one of this block's independent streams."""
        return np.random.SeedSequence(self.seed, spawn_key=(*self.key, stream))


class NoiseFromExpiry(BlockNoise):
    """Random numbers that belong to a step by how many steps follow it.

    As days pass, a grid loses its first steps and every other step keeps its numbers. Each chunk of steps is also a
    Brownian bridge to a normal of its own, so losing a step hardly moves the path beyond that chunk. A contract's
    values on two days therefore have common random numbers, and their difference has little noise.
    """

    def __init__(self, seed: int, key: tuple[int, ...], lanes: int, antithetic: bool, scratch: Scratch, grid: Floats):
        super().__init__(seed, key, lanes, antithetic, scratch)
        self._lengths_from_the_end = np.diff(grid)[::-1]
        self._chunk_in_scratch: dict[int, int] = {}

    def tails(self, factor: int) -> Floats:
        normals = self.normals(factor)
        return np.copysign(ndtr(-np.abs(normals)), normals)

    def _fill(self, factor: int, tails: Floats, normals: Floats) -> None:
        done = 0
        while done < self.steps:
            chunk, row = divmod(self._lengths_from_the_end.size - 1 - self.first - done, _CHUNK)
            count = min(row + 1, self.steps - done)
            normals[done : done + count] = self._chunk(factor, chunk)[row + 1 - count : row + 1][::-1]
            done += count

    def _chunk(self, factor: int, chunk: int) -> Floats:
        """The normals of one chunk of steps, with the step that is nearest to the end first."""
        lengths = self._lengths_from_the_end[chunk * _CHUNK : (chunk + 1) * _CHUNK]
        tails, drawn = (self.scratch.array(name, factor, 1 + lengths.size, self.lanes) for name in ("spare", "chunk"))
        total, normals = drawn[0], drawn[1:]
        if self._chunk_in_scratch.get(factor) != chunk:
            sequence = np.random.SeedSequence(self.seed, spawn_key=(*self.key, 1 + factor, chunk))
            draw(seed_state(sequence), tails, drawn, self.antithetic)
            weights = np.sqrt(lengths / lengths.sum())
            normals += np.outer(weights, total - np.einsum("s,sl->l", weights, normals), out=tails[1:])
            self._chunk_in_scratch[factor] = chunk
        return normals
