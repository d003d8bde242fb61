"""Time retrieve() against a Plan on campaigns that share one geometry, and compare their results.

Run: python benchmarks/reuse.py [--units 3] [--positions 800] [--size 3]
"""

import argparse
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from physics import Antenna, sphere_campaign


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*arguments, **keywords)
    return time.perf_counter() - start, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=3, help="antennas on the production line")
    parser.add_argument("--positions", type=int, default=800, help="probe positions, of six samples each")
    parser.add_argument("--size", type=float, default=3.0, help="the antenna's longest side, in wavelengths")
    args = parser.parse_args()
    antennas = [Antenna(seed, size=args.size * np.array([1, 0.75, 0.5]), count=30) for seed in range(args.units)]
    sphere_campaign(Antenna(), "channel").nfft.retrieve()  # compiles the kernels

    print("| data | retrieve() | making the plan | plan.retrieve() | gain | largest difference | worst deviation |")
    print("|---|---|---|---|---|---|---|")
    kinds = {"full phase": None, "three channels": "channel"}
    for (label, coherent_dims), prior in product(kinds.items(), ("learned", "white")):
        scan = {"count": args.positions, "radii": (2 * args.size,)}
        campaigns = [sphere_campaign(unit, coherent_dims, seed=seed, **scan) for seed, unit in enumerate(antennas)]
        planning, plan = timed(campaigns[0].nfft.plan, prior=prior)
        alone, expected = zip(*(timed(campaign.nfft.retrieve, prior=prior) for campaign in campaigns), strict=True)
        reused, found = zip(*(timed(plan.retrieve, campaign) for campaign in campaigns), strict=True)
        pairs = [(a.coefficients.values, b.coefficients.values) for a, b in zip(found, expected, strict=True)]
        difference = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)
        deviation = max(unit.deviation(solution) for unit, solution in zip(antennas, found, strict=True))
        print(
            f"| {label}, {prior} prior | {np.median(alone):.2f} s | {planning:.2f} s | {np.median(reused):.2f} s "
            f"| {np.median(alone) / np.median(reused):.1f} × | {difference:.0e} | {deviation:.0f} dB |"
        )
    print(f"\n{plan!r}; medians of {args.units} campaigns")


if __name__ == "__main__":
    main()
