"""One product of the fast engine, beside the direct engine, a blocked NumPy sum and fmm3dpy.

Each row runs in a process of its own, whose peak memory is read after the fast products; "added" leaves out what the
process held before it made the scan. The direct engine and NumPy are timed in single precision on a slice of the
samples, and scaled to all. Errors are against the direct engine in double precision on that slice. fmm3dpy runs on
the smallest case only, and only if it is installed.
"""

import argparse
import importlib.util
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import psutil
from products_common import SPACING, Case, K, NumpySum, best_time, error, irregular_sphere, make_case, random_vector
from scipy.sparse.linalg import LinearOperator

import xnfft
from xnfft._util.resources import thread_count
from xnfft._util.types import Array

_SLICE_PAIRS = 4e8


def plane(samples: int, unknowns: int) -> Case:
    """Half-wavelength steps, five wavelengths in front of an aperture."""
    count, side = round(np.sqrt(samples / 2)), SPACING * round(np.sqrt(unknowns / 4))
    line = 0.5 * (np.arange(count) - (count - 1) / 2)
    positions = np.stack(np.broadcast_arrays(line[:, None], line, 5.0), axis=-1).reshape(-1, 3)
    return make_case(xnfft.Box([side, side, 0]), positions, np.broadcast_to([0, 0, 1.0], positions.shape))


CASES = {
    "sphere-2e4": partial(irregular_sphere, 20_000, 20_000),
    "paulus": partial(irregular_sphere, 90_300, 20_000, box=True),
    "sphere-1e5": partial(irregular_sphere, 10**5, 10**5),
    "sphere-2e5": partial(irregular_sphere, 200_000, 200_000),
    "sphere-1e6": partial(irregular_sphere, 10**6, 10**6),
    "plane-1e5": partial(plane, 10**5, 10**5),
    "plane-1e6": partial(plane, 10**6, 10**6),
}


def multipole_product(operator: LinearOperator, x: Array) -> Array:
    """fmm3dpy has the opposite time convention, and a dipole's field is the curl of what it calls E."""
    import fmm3dpy

    electric, magnetic = (moment.conj() for moment in operator.sources.moments(x))
    found = fmm3dpy.emfmm3d(
        eps=1e-4,
        zk=1.0 + 0j,
        sources=K * operator.sources.points.T,
        targets=K * operator.receivers.points.T,
        h_current=electric,
        e_current=1j * magnetic,
        ifcurlE=1,
    )
    return operator.receivers.read(4 * np.pi * K * found.curlE.conj(), None)


def peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def warm_up(precision: str) -> None:
    """Load the compiled kernels."""
    for scan, sources in (irregular_sphere(20_000, 8000), plane(10_000, 10_000)):
        operator = scan.nfft.operator(sources=sources, engine="fast", precision=precision)
        operator.rmatvec(operator @ random_vector(operator.shape[1]))


def measure(name: str, precision: str, clock: str) -> dict[str, float]:
    warm_up(precision)
    before, built = psutil.Process().memory_info().rss, []
    scan, sources = CASES[name]()
    build = partial(scan.nfft.operator, sources=sources)
    row = {"set-up": best_time(lambda: built.append(build(engine="fast", precision=precision)), clock, 1)}
    fast = built[0]
    x, y = random_vector(fast.shape[1]), random_vector(fast.shape[0])
    row |= {"fast": best_time(lambda: fast @ x, clock, 2), "adjoint": best_time(lambda: fast.rmatvec(y), clock, 2)}
    row |= {"peak": peak_memory() / 1e9, "added": (peak_memory() - before) / 1e9}

    count = scan.sizes["position"]
    picked = np.random.default_rng(0).permutation(count)[: int(_SLICE_PAIRS / len(fast.sources.points))]
    part = partial(scan.isel(position=picked).nfft.operator, sources=sources, engine="direct")
    direct, truth = part(precision="single"), part() @ x
    plain = NumpySum(direct.sources, direct.receivers, merged=True)
    plain.tune(x, clock)
    row["direct"] = best_time(lambda: direct @ x, clock, 2) * count / len(picked)
    row["NumPy"] = best_time(lambda: plain(x), clock, 1) * count / len(picked)
    row["error"] = error((fast @ x).reshape(count, 2)[picked].reshape(-1), truth)
    return row


def measure_multipoles(clock: str) -> str:
    scan, sources = CASES["sphere-2e4"]()
    direct, found = scan.nfft.operator(sources=sources, engine="direct"), []
    x = random_vector(direct.shape[1])
    seconds = best_time(lambda: found.append(multipole_product(direct, x)), clock, 1)
    return (
        f"fmm3dpy on sphere-2e4: {seconds:.1f} s, error {error(found[0], direct @ x):.0e}, {peak_memory() / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--precision", choices=("double", "single"), default="double", help="of the fast engine")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall")
    args = parser.parse_args()
    print(f"Fast engine in {args.precision} precision; {args.clock} time in seconds; {thread_count()} threads\n")
    times, rows = ("set-up", "fast", "adjoint", "direct", "NumPy"), {}
    print("| case | " + " | ".join(times) + " | direct / fast | error | peak GB | added GB |\n" + "|---" * 10 + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in args.cases:
            row = rows[name] = pool.submit(measure, name, args.precision, args.clock).result()
            cells = [f"{row[key]:.3g}" for key in times] + [f"{row['direct'] / row['fast']:.1f}", f"{row['error']:.0e}"]
            print(f"| {name} | {' | '.join(cells)} | {row['peak']:.2f} | {row['added']:.2f} |", flush=True)
        print()
        for shape in ("sphere", "plane"):
            if (small := rows.get(f"{shape}-1e5")) and (large := rows.get(f"{shape}-1e6")):
                time, peak, added = (large[key] / small[key] for key in ("fast", "peak", "added"))
                print(f"{shape}, ten times the size: time × {time:.1f}, peak memory × {peak:.1f}, added × {added:.1f}")
        if "sphere-2e4" in rows:
            installed = importlib.util.find_spec("fmm3dpy")
            print(pool.submit(measure_multipoles, args.clock).result() if installed else "fmm3dpy is not installed.")


if __name__ == "__main__":
    main()
