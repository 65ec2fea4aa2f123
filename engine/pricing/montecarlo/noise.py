"""The random numbers of one block of paths. They depend on the seed and the block's number alone."""

from functools import cached_property

import numpy as np

from engine.numerics.arrays import Floats
from engine.numerics.random import State, draw, seed_state


class Scratch:
    """Arrays that are reused from one stretch of steps, and one block, to the next."""

    def __init__(self) -> None:
        self._arrays: dict[tuple[str, int], Floats] = {}

    def array(self, name: str, number: int, rows: int, lanes: int) -> Floats:
        found = self._arrays.get((name, number))
        if found is None or found.size < rows * lanes:
            found = self._arrays[name, number] = np.empty(rows * lanes)
        return found[: rows * lanes].reshape(rows, lanes)


class BlockNoise:
    """With `antithetic`, the second half of the lanes mirrors the first."""

    def __init__(self, seed: int, key: tuple[int, ...], lanes: int, antithetic: bool, scratch: Scratch) -> None:
        self.seed, self.key, self.lanes, self.antithetic, self.scratch = (
            seed,
            key,
            lanes,
            antithetic,
            scratch,
        )
        self._states: dict[int, State] = {}
        self.move_to(0, 0)

    def move_to(self, first: int, steps: int) -> None:
        """Start the stretch of `steps` steps from step `first`."""
        self.first, self.steps = first, steps
        self._drawn: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.sequence(0))

    def normals(self, factor: int) -> Floats:
        return self._draw(factor)[1]

    def tails(self, factor: int) -> Floats:
        return self._draw(factor)[0]

    def shape(self, factor: int, tails: Floats, normals: Floats) -> None:
        """A chance to change fresh draws in place."""

    def _draw(self, factor: int) -> tuple[Floats, Floats]:
        if factor not in self._drawn:
            if factor not in self._states:
                self._states[factor] = seed_state(self.sequence(1 + factor))
            tails, normals = (self.scratch.array(name, factor, self.steps, self.lanes) for name in ("tails", "normals"))
            draw(self._states[factor], tails, normals, self.antithetic)
            self.shape(factor, tails, normals)
            self._drawn[factor] = tails, normals
        return self._drawn[factor]

    def sequence(self, stream: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(*self.key, stream))
