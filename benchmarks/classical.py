"""The classical transform of a sphere, with its verdict, beside the textbook's in NumPy. Best of five, in CPU seconds.

python benchmarks/classical.py
"""

import time
import timeit

import numpy as np
from grids_textbook import Sphere

from xnfft import simulate

FREQUENCY, RADIUS, STEP, DEGREE = 299_792_458.0, 67.0, 2.25, 70
THETA, PHI = np.arange(181.0), np.arange(0.0, 360, 5)


def main() -> None:
    horn = simulate.horn(frequency=FREQUENCY, size=[14, 11], length=60)
    campaign = simulate.measure(horn, simulate.sphere(frequency=FREQUENCY, radius=RADIUS, step=STEP), snr=60)
    rings = np.radians(np.arange(0, 181, STEP))

    def textbook() -> None:
        sphere = Sphere(rings, 160, RADIUS, 2 * np.pi, DEGREE)
        sphere.pattern(np.ones((rings.size, 160, 2), dtype=complex), np.radians(THETA), np.radians(PHI))

    solution = campaign.nfft.retrieve(method="classical")
    runs = {
        "retrieve": lambda: campaign.nfft.retrieve(method="classical"),
        "far_field, with its uncertainty": lambda: solution.nfft.far_field(THETA, PHI),
        "textbook, both steps": textbook,
    }
    for name, run in runs.items():
        print(f"{name}: {min(timeit.repeat(run, timer=time.process_time, number=1, repeat=5)):.2f} s")
    error = solution.nfft.deviation(horn).max_deviation.item()
    print(f"error {error:.1f} dB, estimate {solution.error_estimate.item():.1f} dB")


if __name__ == "__main__":
    main()
