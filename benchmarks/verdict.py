"""Whether the verdict tells right patterns from wrong ones, on seeded random problems.

The antennas are wires, loops and apertures inside the box; the solver's sources lie on its surface. Two thirds of the
problems have one to three faults of the instrument, of which the solver is told nothing. Half are in a chamber.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xnfft
from xnfft import simulate

# One wavelength is one metre.
FREQUENCY = 299_792_458.0
# Name: probe array, coherent dimensions.
RECEIVERS = {
    "coherent": (None, "position polarization channel"),
    "magnitudes": (None, "none"),
    "magnitudes, 45°": ("four-mixed", "none"),
    "tones": (None, "frequency"),
    "pair": ("pair", "channel"),
    "L": ("L", "channel"),
    "L, both at once": ("L", "polarization channel"),
    "four-mixed": ("four-mixed", "channel"),
    "four-columns": ("four-columns", "channel"),
}
# Ways to plan a scan badly. Each of them spoils some receivers and not others.
FLAWS = ("sparse", "one distant surface", "one polarization", "small")


class Row(NamedTuple):
    seed: int
    name: str
    snr: float
    error: float
    estimate: float
    reliable: bool
    certified: bool
    seconds: float
    calibrated: str
    reason: str
    excused: bool


def random_antenna(rng: np.random.Generator, frequency: np.ndarray) -> tuple[str, xr.Dataset]:
    kind = str(rng.choice(["wires", "scattered", "horn", "aperture"], p=[0.35, 0.25, 0.2, 0.2]))
    size = rng.uniform(0.6, 1.6, 2)
    if kind == "horn":
        return kind, simulate.horn(frequency=frequency, size=size, length=rng.uniform(1.5, 4))
    if kind == "aperture":
        steer = (rng.uniform(0, 25), rng.uniform(0, 360))
        return kind, simulate.aperture(frequency=frequency, size=size, steer=steer, polarization=rng.choice(["x", "y"]))
    if kind == "scattered":
        box, count, seed = [*0.7 * size, rng.uniform(0.2, 0.6)], int(rng.integers(4, 60)), int(rng.integers(2**31))
        return kind, simulate.random_antenna(frequency=frequency, size=box, count=count, seed=seed)
    count = int(rng.integers(2, 8))
    return kind, simulate.dipole_array(
        frequency=frequency,
        position=rng.uniform(-0.4, 0.4, (count, 3)) * [*size, 0.4],
        direction=rng.normal(size=3) * [1, 1, 0.3],
        excitation=rng.normal(size=(count, 2)).view(complex)[:, 0],
        length=0.45,
    )


def random_scan(rng: np.random.Generator, frequency: np.ndarray, surfaces: int, flaw: str) -> tuple[str, xr.Dataset]:
    shape = str(rng.choice(["plane", "cylinder", "sphere", "flight"]))
    fineness = rng.uniform(0.25, 0.5) if flaw == "sparse" else rng.uniform(0.9, 1.3)
    extent = rng.uniform(0.3, 0.5) if flaw == "small" else 1.0
    distance = rng.uniform(1.8, 3) * np.array([1, 2])[:surfaces]
    if flaw == "one distant surface":
        shape, distance = "sphere", rng.uniform(50, 500, 1)
    if shape == "plane":
        step = 0.5 / fineness * extent
        return shape, simulate.plane(frequency=frequency, size=7 * extent, distance=distance * 0.6, step=step)
    if shape == "cylinder":
        step = distance[0] / 3 / fineness
        return shape, simulate.cylinder(frequency=frequency, radius=distance, height=9 * extent, step=step)
    count = int(220 * fineness**2)
    if shape == "sphere":
        return shape, simulate.fibonacci_sphere(
            frequency=frequency, radius=distance, count=count, theta=(0, 180 * extent)
        )
    turn = np.linspace(0, 1, count * surfaces)
    theta, phi = np.arccos(1 - 1.1 * extent * turn), 2 * np.pi * 11 * turn**0.6
    heading = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=1)
    path = heading * distance[0] * rng.uniform(1, 2, (turn.size, 1)) + rng.normal(scale=0.1, size=heading.shape)
    return shape, simulate.trajectory(frequency=frequency, position=path)


def random_faults(rng: np.random.Generator, receiver: str, shape: str, scan: xr.Dataset) -> dict[str, Any]:
    """Some of the faults that this receiver can have, from a third to twice their usual size."""

    def size(usual: float, unit: str) -> str:
        return f"{usual * rng.uniform(0.3, 2):.3g} {unit}"

    faults: dict[str, Any] = {
        "drift": (size(0.3, "dB"), size(3, "deg"), str(rng.choice(["warm-up", "cycle", "step"]))),
        "flicker": size(0.15, "dB"),
        "positions": size(0.02, "m"),
        "outliers": (0.01 * rng.uniform(0.3, 2), str(rng.choice(["dropouts", "spikes", "gap"]))),
        "clipping": size(-2, "dB"),
        "compression": size(0.5, "dB"),
    }
    if shape in ("sphere", "cylinder"):
        faults["alignment"] = [
            own if rng.random() < 2 / 3 else 0 for own in (size(0.7, "deg"), size(0.07, "m"), size(0.1, "m"))
        ]
        faults["alignment"][1] = faults["alignment"][1] if shape == "sphere" else 0
    if shape in ("plane", "flight"):
        faults["lag"] = size(0.05, "m")
    if receiver.startswith("magnitudes"):
        faults["floor"] = f"{rng.uniform(-45, -28):.0f} dB"
    if scan.sizes.get("channel", 1) > 1:
        faults["channels"] = (size(0.5, "dB"), size(10, "deg") if rng.random() < 2 / 3 else "180 deg")
    if scan.sizes.get("polarization", 1) > 1:
        faults["polarizations"] = (size(0.3, "dB"), size(3, "deg"))
    if receiver in ("magnitudes", "tones"):
        faults["surfaces"] = (size(0.3, "dB"), size(0.03, "m"))
        faults["surfaces"] += (size(0.5, "deg"), size(0.1, "m")) if shape == "plane" else ()
    if receiver == "coherent":
        faults["leakage"] = f"{rng.uniform(-50, -30):.0f} dB"
    chosen = rng.choice(list(faults), rng.choice([1, 2, 3], p=[0.5, 0.3, 0.2]), replace=False)
    return {str(name): faults[name] for name in chosen}


def random_problem(seed: int) -> tuple[str, float, xr.Dataset, xr.Dataset]:
    rng = np.random.default_rng(seed)
    receiver, flaw = list(RECEIVERS)[seed % len(RECEIVERS)], str(rng.choice(FLAWS)) if rng.random() < 1 / 3 else ""
    layout, coherent_dims = RECEIVERS[receiver]
    frequency = FREQUENCY * (np.linspace(rng.uniform(0.5, 0.8), 1, 3) if receiver == "tones" else np.ones(1))
    kind, antenna = random_antenna(rng, frequency)
    shape, scan = random_scan(rng, frequency, 2 if receiver in ("magnitudes", "tones") else 1, flaw)
    scan = scan if layout is None else simulate.probe_array(scan, layout, spacing=rng.uniform(0.5, 1.2))
    scan = scan.isel(polarization=[0]) if flaw == "one polarization" else scan
    snr = float(rng.uniform(20, 80))
    faults = random_faults(rng, receiver, shape, scan) if seed // len(RECEIVERS) % 3 else {}
    faults |= {"chamber": f"{rng.uniform(-48, -38):.0f} dB"} if seed // len(RECEIVERS) % 2 else {}
    ds = simulate.measure(antenna, scan.nfft.reduce_coherence(coherent_dims), snr=snr, seed=seed, faults=faults)
    return ", ".join(filter(None, [kind, shape, receiver, flaw, *faults])), snr, ds, antenna


def deviation(solution: xr.Dataset, antenna: xr.Dataset) -> float:
    """Paulus (4.15) in the valid region, at the worst frequency."""
    angles = {"theta": np.arange(1, 180, 4), "phi": np.arange(0, 360, 6)}
    ours, truth = solution.nfft.far_field(**angles), antenna.nfft.far_field(**angles)
    valid, over = ours.valid | ~ours.valid.any(("theta", "phi")), ("variable", "theta", "phi")
    ours, truth = (pattern[["e_theta", "e_phi"]].to_dataarray().where(valid, 0) for pattern in (ours, truth))
    scale = (ours.conj() * truth).sum(over) / (abs(ours) ** 2).sum(over)
    return float(20 * np.log10((abs(scale * ours - truth).max(over) / abs(truth).max(over)).max()))


def run(seed: int, **options: str) -> Row:
    warnings.simplefilter("ignore", xnfft.XnfftWarning)
    name, snr, ds, antenna = random_problem(seed)
    start = time.process_time()
    solution = ds.nfft.retrieve(**options)
    seconds, estimate = time.process_time() - start, float(solution.error_estimate.max())
    reliable, certified = bool(solution.reliable.all()), bool(solution.certified.all())
    words = solution.calibrated.values[0], solution.reason.values[solution.error_estimate.values.argmax()]
    # An error that the samples cannot show is no false trust, if the result says that it assumes there is none.
    assumed = {
        code.replace("surface_tilt", "").replace("surface_offset", "surfaces")
        for code in solution.assumed.values[0].split()
    }
    excused = not assumed.isdisjoint(name.split(", "))
    return Row(seed, name, snr, deviation(solution, antenna), estimate, reliable, certified, seconds, *words, excused)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=405)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--prior", default="auto", choices=["auto", "learned", "white"])
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--reasons", action="store_true", help="print each verdict's reason")
    args, rows = parser.parse_args(), []
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        for row in pool.map(partial(run, prior=args.prior), range(args.first, args.first + args.count)):
            rows.append(row)
            print(
                f"{row.seed:4} {row.name:80} SNR {row.snr:2.0f}  error {row.error:5.1f}  estimate {row.estimate:5.1f}  "
                f"{'reliable' * row.reliable:8} {'certified' * row.certified:9} {row.seconds:.1f} s  {row.calibrated}"
                + " (its cause is assumed absent)" * (row.excused and row.reliable and row.error > -20)
                + f"\n{row.reason}" * args.reasons,
                flush=True,
            )
    error, estimate, reliable, excused = (
        np.array([getattr(row, name) for row in rows]) for name in ("error", "estimate", "reliable", "excused")
    )
    wrong, right = reliable & (error > -20), error < -35
    print(
        f"{len(rows)} problems, {np.sum(error > -20)} of them worse than -20 dB; median error {np.median(error):.1f} dB"
    )
    print(
        f"called reliable: {reliable.sum()}; worse than -20 dB: {wrong.sum()}, "
        f"and {np.sum(wrong & ~excused)} with a cause that is not among the assumed (limit 1%); "
        f"worst {error[reliable].max():.1f} dB"
    )
    print(f"called reliable, and worse than the tolerance of -25 dB: {np.mean(error[reliable] > -25):.1%}")
    print(f"better than -35 dB: {right.sum()}; called reliable: {reliable[right].mean():.1%} (limit 90%)")
    low, middle, high = np.percentile((error - estimate)[reliable], [5, 50, 95])
    print(f"error less estimate, where reliable: median {middle:.1f} dB; 5% to 95% from {low:.1f} to {high:.1f} dB")
    print(f"estimate too hopeful by more than 6 dB: {np.sum(np.minimum(error, -10) - estimate > 6)}")
    return int(np.sum(wrong & ~excused) > 0.01 * reliable.sum() or reliable[right].mean() < 0.9)


if __name__ == "__main__":
    sys.exit(main())
