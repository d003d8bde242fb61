"""What `import xnfft` adds to importing xarray, in new processes. The limit is 0.3 s."""

import statistics
import subprocess
import sys

SCRIPT = """
from time import perf_counter
start = perf_counter()
import xarray
between = perf_counter()
import xnfft
print(between - start, perf_counter() - between)
"""


def main() -> None:
    runs = [subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split() for _ in range(7)]
    for name, times in zip(("xarray", "xnfft adds"), zip(*runs, strict=True), strict=True):
        seconds = list(map(float, times))
        print(f"{name:<11}{statistics.median(seconds):.3f} s (median of {len(runs)}; at most {max(seconds):.3f} s)")


if __name__ == "__main__":
    main()
