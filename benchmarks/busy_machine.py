"""A retrieval beside other jobs, with BLAS on the idle cores and, as the baseline, on all of them.

The fair time is that of one thread alone, stretched by the share of a core that is left to it.
"""

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest import mock

import xarray as xr
from threadpoolctl import threadpool_info

import xnfft
from xnfft._util import blas
from xnfft._util.resources import core_count


def spin() -> None:
    while multiprocessing.parent_process().is_alive():
        sum(range(10**6))


@contextmanager
def other_jobs(count: int) -> Iterator[None]:
    jobs = [multiprocessing.get_context("fork").Process(target=spin, daemon=True) for _ in range(count)]
    for job in jobs:
        job.start()
    try:
        time.sleep(0.5)
        yield
    finally:
        for job in jobs:
            job.terminate()
            job.join()


def seconds(campaign: xr.Dataset) -> float:
    start = time.perf_counter()
    campaign.nfft.retrieve()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a campaign (default: the demo)")
    parser.add_argument("--jobs", type=int, nargs="+", default=[0, core_count() // 2, 2 * core_count()])
    args = parser.parse_args()
    if max(pool["num_threads"] for pool in threadpool_info()) < 2:
        parser.error("BLAS has one thread here; unset OPENBLAS_NUM_THREADS and OMP_NUM_THREADS")
    warnings.simplefilter("ignore", xnfft.XnfftWarning)
    campaign = xnfft.open_dataset(args.file) if args.file else xnfft.load_demo()[0]
    with blas.serial_blas():
        seconds(campaign)  # loads the compiled kernels
        alone = seconds(campaign)

    def see_no_load(load: blas._Load, **_: object) -> None:
        load.free, load._when = core_count(), -blas._STALE_AFTER

    print("| other jobs | fair, s | BLAS on all cores, s | BLAS on idle cores, s |")
    for count in args.jobs:
        cells = [alone * max(1, (count + 1) / core_count())]
        with other_jobs(count):
            for policy in (mock.patch.object(blas._Load, "look", see_no_load), nullcontext()):
                with policy:
                    cells.append(seconds(campaign))
        print(f"| {count} | " + " | ".join(f"{cell:.1f}" for cell in cells) + " |", flush=True)


if __name__ == "__main__":
    main()
