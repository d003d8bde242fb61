"""The default solver on measured scans, beside calibrate=False and the classical transform.

python benchmarks/measured.py FOLDER

FOLDER holds campaigns real_NAME.nc, each with the far field real_NAME.reference.nc. Of several planes, the nearest is
taken. The figures are medians over the frequencies, in the directions that the reference marks as scored.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xnfft

RUNS = {"default": {}, "calibrate=False": {"calibrate": False}, "classical": {"method": "classical"}}


def deviations(solution: xr.Dataset, reference: xr.Dataset) -> np.ndarray:
    pattern, parts = solution.nfft.far_field(reference.theta.values, reference.phi.values), ("e_theta", "e_phi")
    scored = reference.scored.values > 0
    ours = np.hstack([pattern[part].transpose("frequency", "theta", "phi").values[:, scored] for part in parts])
    fields = [reference[f"{part}_magnitude"] * np.exp(1j * np.radians(reference[f"{part}_phase"])) for part in parts]
    truth = np.hstack([own.values[:, scored] for own in fields])
    ours *= (np.vecdot(ours, truth) / np.vecdot(ours, ours))[:, None]
    return 20 * np.log10(np.abs(ours - truth).max(axis=1) / np.abs(truth).max(axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", xnfft.XnfftWarning)
    for path in sorted(parser.parse_args().folder.glob("real_*.reference.nc")):
        name, reference = path.name.split(".")[0], xr.load_dataset(path)
        campaign = xnfft.open_dataset(path.with_name(f"{name}.nc"))
        campaign = campaign.isel(position=campaign.plane == 0) if "plane" in campaign.coords else campaign
        start = time.perf_counter()
        boxed = campaign if "aut_size" in campaign else campaign.nfft.locate()
        print(f"{name}: {campaign.sizes['frequency']} frequencies; the box takes {time.perf_counter() - start:.1f} s")
        for label, options in RUNS.items():
            start = time.perf_counter()
            solution = (campaign if label == "classical" else boxed).nfft.retrieve(**options)
            seconds, terms = time.perf_counter() - start, set(" ".join(solution.calibrated.values).split())
            print(
                f"  {label:16} deviation {np.median(deviations(solution, reference)):6.1f} dB, estimate "
                f"{solution.copolar_error_estimate.median():6.1f} dB, {seconds:5.1f} s  {' '.join(sorted(terms))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
