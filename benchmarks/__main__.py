"""Print the table. Arguments choose benchmarks by name."""

import sys
from importlib import import_module

from app.runtime.tuning import tune
from benchmarks.timing import Skipped

NAMES = (
    "implied_vols",
    "books",
    "heston_grid",
    "fits",
    "paths",
    "scripts",
    "workers",
    "dispatch",
    "requests",
    "start",
    "first_start",
    "fx_surface",
    "chains",
    "americans",
    "meshes",
    "barrier_risk",
    "slv",
    "factors",
    "backtest",
    "ticks",
    "book_risk",
    "trades",
    "mixed_load",
    "soak",
    "tick_soak",
    "book_soak",
)


def main() -> None:
    unknown = set(sys.argv[1:]) - set(NAMES)
    if unknown:
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(NAMES)}")
    print("| Work | skewd | Peer | Ratio | Target | Check |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or NAMES:
        try:
            benchmark = import_module(f"benchmarks.{name}")
            tune()
            for row in benchmark.rows():
                print(row, flush=True)
        except Skipped as reason:
            print(f"| {name} | skipped: {reason} | | | | |")


main()
