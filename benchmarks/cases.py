"""Accuracy, time and memory of the default solver on the acceptance cases, beside a published method.

The baseline is the linear formulation (Paulus 6.15 or 6.49), or reweighted amplitude flow for magnitudes alone.
"""

import argparse
import multiprocessing
import resource
import runpy
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import xnfft


def measure(folder: Path, name: str) -> str:
    warnings.simplefilter("ignore", xnfft.XnfftWarning)
    case = runpy.run_path(str(folder / "score.py"))["Case"](folder, name)
    campaign, options = case.campaign, {}
    if "obstacle_radius" in case.reference.attrs:
        sphere = xnfft.Sphere(case.reference.obstacle_radius, case.reference.obstacle_center)
        options["obstacles"] = [xnfft.Obstacle(sphere, pec=True)]
    # Loads the compiled kernels and the unit registry.
    xnfft.load_demo()[0].isel(position=slice(None, None, 4)).nfft.retrieve()
    found, seconds = {}, {}
    for prior in ("auto", "white"):
        start = time.perf_counter()
        found[prior] = campaign.nfft.retrieve(prior=prior, **options)
        seconds[prior] = time.perf_counter() - start
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    method = "linearized" if "phase" in campaign else "reweighted-amplitude-flow"
    published = campaign.nfft.retrieve(method, refine=False, prior="white", **options)
    errors = [case.deviation(solution) for solution in (published, found["white"], found["auto"])]
    verdict = f"{found['auto'].error_estimate.max():.0f} | {'yes' if found['auto'].reliable.all() else 'no'}"
    cells = [f"`{name}`", *(f"{error:.1f}" for error in errors), verdict]
    return "| " + " | ".join([*cells, f"{seconds['auto']:.1f}", f"{seconds['white']:.1f}", f"{memory:.2f}"]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the cases and their score.py")
    parser.add_argument("names", nargs="*", metavar="CASE")
    args = parser.parse_args()
    names = args.names or sorted(path.name.split(".")[0] for path in args.folder.glob("*.reference.nc"))
    print("| case | published | white prior | default | estimate | reliable | seconds | seconds, white | peak GB |")
    # A process for each case, so that the peak memory is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names:
            print(pool.submit(measure, args.folder, name).result(), flush=True)


if __name__ == "__main__":
    main()
