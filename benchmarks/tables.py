"""Time to open a table of 10⁶ rows, beside pandas.read_csv on the same file.

Run: python benchmarks/tables.py [rows]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import xnfft

LIMIT = 5.0


def table(rows: int, regular: bool) -> pd.DataFrame:
    """Ten frequencies and two polarizations on a grid, or one of each along a flight; in shuffled order."""
    rng, index = np.random.default_rng(0), np.arange(rows)
    place, turned = index // 20, index % 2 * regular
    x, y, z = (place % 250, place // 250, 0 * place + 100) if regular else rng.uniform(0, 250, (3, rows)).round(4)
    columns = {"frequency [GHz]": 10 + index // 2 % 10 * regular / 10, "x [mm]": x, "y [mm]": y, "z [mm]": z}
    columns |= {"px": 1 - turned, "py": turned, "pz": 0, "magnitude [dB]": rng.uniform(-60, 0, rows).round(4)}
    columns |= {"phase [deg]": rng.uniform(-180, 180, rows).round(3), "group": index // 2}
    return pd.DataFrame(columns).sample(frac=1, random_state=0)


def timed(call: Callable[[], object]) -> tuple[float, float]:
    wall, processor = time.perf_counter(), time.process_time()
    call()
    return time.perf_counter() - wall, time.process_time() - processor


def main(rows: int = 10**6) -> int:
    slowest = 0.0
    print(f"{rows:,} rows; seconds of wall clock (and of processor), imports included in the first")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scan.csv")
        for name, regular, marks in (
            ("grid", True, {}),
            ("flight, decimal commas", False, {"sep": ";", "decimal": ","}),
        ):
            table(rows, regular).to_csv(path, index=False, **marks)
            ours, theirs = timed(lambda: xnfft.open_dataset(path)), timed(partial(pd.read_csv, path, **marks))
            print(f"{name:<24} open_dataset {ours[0]:.2f} ({ours[1]:.2f})   read_csv {theirs[0]:.2f} ({theirs[1]:.2f})")
            slowest = max(slowest, ours[0])
    return int(slowest > LIMIT)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
