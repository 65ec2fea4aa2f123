"""What the jobs that simulate share: their seed, their contracts, and tallies as parts."""

import math
import secrets
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add

import numpy as np

from app import limits
from app.schemas.book import contracts_of
from app.schemas.common import Json
from app.schemas.instruments import InstrumentBase
from engine import limits as engine_limits
from engine.errors import Limit, Unsupported
from engine.instruments.contracts import Contract, Vanilla
from engine.market import Market
from engine.pricing.montecarlo.tally import Tally

_PART_STEPS = 10_000_000


def seed_or_fresh(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else seed


def simulated_contracts(instruments: Sequence[InstrumentBase], market: Market) -> list[Contract]:
    contracts = contracts_of(instruments, market)
    for index, contract in enumerate(contracts):
        if isinstance(contract, Vanilla) and contract.american:
            raise Unsupported("early exercise is not simulated; use the prices route", "instruments", index, "exercise")
    return contracts


def most_paths(cost: float) -> int:
    return int(min(engine_limits.PATHS, engine_limits.PATH_STEPS / cost))


def part_size(paths: int, cost: float, lanes: int) -> int:
    """Whole blocks that take about a quarter of a second. It must not depend on the workers."""
    if paths > most_paths(cost):
        detail = f"{paths} paths of {cost:.0f} steps are more than the limit of {engine_limits.PATH_STEPS:.0e} in all"
        raise Limit(detail, "paths")
    return lanes * max(1, int(_PART_STEPS / cost / lanes), math.ceil(paths / limits.JOB_PARTS / lanes))


def tally_json(tally: Tally, paths: int) -> Json:
    return {"paths": paths, "count": tally.count, "means": tally.means, "products": tally.products}


def merged(parts: Iterable[Json]) -> Tally:
    return reduce(add, (Tally(part["count"], np.array(part["means"]), np.array(part["products"])) for part in parts))
