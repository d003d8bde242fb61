"""Whether a sweep in a chamber tells an offset between the axes from standing waves, beside calibrate=False.

python benchmarks/sweep_alignment.py [--draws 3] [--first 100]
"""

import argparse
import warnings

import numpy as np

import xnfft
from xnfft import simulate

FREQUENCY, WAVELENGTH = np.linspace(9e9, 11e9, 21), 0.03


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    args = parser.parse_args()
    warnings.simplefilter("ignore", xnfft.XnfftWarning)
    horn = simulate.horn(frequency=FREQUENCY, size=np.array([2.2, 1.8]) * WAVELENGTH, length=4 * WAVELENGTH)
    scan = simulate.sphere(frequency=FREQUENCY, radius=6 * WAVELENGTH, step=12)
    for seed in range(args.first, args.first + args.draws):
        for offset in (0.1, 0.0):
            faults = {"chamber": "-42 dB", "alignment": (0, offset * WAVELENGTH)}
            campaign = simulate.measure(horn, scan, snr=65, seed=seed, faults=faults)
            solutions = [campaign.nfft.retrieve(calibrate=own) for own in ("auto", False)]
            found = solutions[0].axis_offset.fillna(0).values / WAVELENGTH
            errors = [own.nfft.deviation(horn).max_deviation.median().item() for own in solutions]
            print(
                f"seed {seed}, offset {offset} λ: found {found.min():.3f} to {found.max():.3f} λ; "
                f"median error {errors[0]:.1f} dB, and {errors[1]:.1f} dB with calibrate=False",
                flush=True,
            )


if __name__ == "__main__":
    main()
