"""How well assess() foretells a retrieval, on seeded random scans with antennas that it has not seen."""

import argparse
import warnings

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
    "tones": (None, "frequency"),
    **{name: (name, "channel") for name in ("pair", "L", "four-mixed", "four-diagonals", "four-columns")},
}


def random_problem(seed: int) -> tuple[str, xr.Dataset, float, xr.Dataset]:
    rng, receiver = np.random.default_rng(seed), list(RECEIVERS)[seed % len(RECEIVERS)]
    frequency = FREQUENCY * (np.linspace(rng.uniform(0.6, 0.95), 1, 3) if receiver == "tones" else 1)
    size, shape = rng.uniform(0.5, 1.3, 2), rng.choice(["plane", "cylinder", "sphere"])
    if rng.random() < 0.4:
        antenna = simulate.horn(frequency=frequency, size=size, length=2)
    else:
        position, feeds = rng.uniform(-0.5, 0.5, (4, 3)) * [*size, 0.2], rng.normal(size=(4, 2)).view(complex)[:, 0]
        antenna = simulate.dipole_array(
            frequency=frequency, position=position, direction=(0.3, 1, 0.2), excitation=feeds, length=0.45
        )
    distance = rng.uniform(2, 4) * np.array([1, 2][: rng.integers(1, 3)])
    fineness = rng.uniform(0.7, 1.4)
    if shape == "plane":
        scan = simulate.plane(frequency=frequency, size=7, distance=distance / 2, step=0.55 / fineness)
    elif shape == "cylinder":
        scan = simulate.cylinder(frequency=frequency, radius=distance, height=10, step=distance[0] / 3 / fineness)
    else:
        scan = simulate.fibonacci_sphere(frequency=frequency, radius=distance, count=int(170 * fineness**2))
    layout, coherent_dims = RECEIVERS[receiver]
    scan = scan if layout is None else simulate.probe_array(scan, layout, spacing=rng.uniform(0.4, 1.2))
    snr = float(rng.integers(30, 81))
    ds = simulate.measure(antenna, scan.nfft.reduce_coherence(coherent_dims), snr=snr, seed=seed)
    return f"{len(distance)} {shape}, {receiver}", ds, snr, antenna


def retrieval_error(ds: xr.Dataset, antenna: xr.Dataset) -> float:
    """The largest deviation in the valid region after the best complex factor, at the worst frequency."""
    angles = {"theta": np.arange(2, 180, 4), "phi": np.arange(0, 360, 6)}
    ours, truth = ds.nfft.retrieve().nfft.far_field(**angles), antenna.nfft.far_field(**angles)
    ours, truth = (pattern[["e_theta", "e_phi"]].to_dataarray().where(ours.valid, 0) for pattern in (ours, truth))
    over = ("variable", "theta", "phi")
    scale = (ours.conj() * truth).sum(over) / (abs(ours) ** 2).sum(over)
    return float(20 * np.log10((abs(scale * ours - truth).max(over) / abs(truth).max(over)).max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=32)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", xnfft.XnfftWarning)
    for seed in range(args.first, args.first + args.count):
        name, ds, snr, antenna = random_problem(seed)
        found = ds.nfft.assess(snr=snr)
        rows.append((bool(found.determined.all()), float(found.expected_error.max()), retrieval_error(ds, antenna)))
        print(
            f"{seed:3} {name:27} SNR {snr:.0f}  determined {rows[-1][0]!s:5}  expected {rows[-1][1]:5.0f}  "
            f"trial {found.trial_error.values.max():5.0f}  retrieved {rows[-1][2]:5.0f}",
            flush=True,
        )
    determined, expected, achieved = map(np.array, zip(*rows, strict=True))
    print(f"called determined: {determined.sum()} of {len(rows)}")
    for level in (-25, -20):
        print(f"  of these, worse than {level} dB: {np.sum(determined & (achieved > level))}")
    print(f"better than -35 dB: {np.sum(achieved < -35)}, called determined: {np.sum(determined & (achieved < -35))}")
    if determined.any():
        least, median, most = np.percentile((achieved - expected)[determined], [0, 50, 100])
        print(f"retrieved less expected, where determined: median {median:.0f} dB, from {least:.0f} to {most:.0f} dB")


if __name__ == "__main__":
    main()
