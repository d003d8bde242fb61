"""The classical transform of the same samples, beside the result."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xnfft._forward.probes.ideal import IdealProbe
from xnfft._forward.probes.waveguide import WaveguideProbe
from xnfft._plot.report.gallery import cut_pictures
from xnfft._plot.report.markup import division, number, paragraph, section
from xnfft._plot.report.subject import Subject
from xnfft._results.analysis.cuts import power_ratio
from xnfft._results.analysis.far_deviation import Comparison, far_deviation
from xnfft._results.analysis.far_fields import read_far_fields
from xnfft._results.analysis.near_deviation import as_campaign
from xnfft._results.analysis.polarization import default_component
from xnfft._retrieval.classical.grid import IrregularScanError
from xnfft._retrieval.retrieve import solve_runs
from xnfft._retrieval.runs import Run, on_site
from xnfft._retrieval.setup.request import make_request
from xnfft._util.errors import InputError, TooLargeError
from xnfft._util.progress import silent

_TITLE = "Against the classical transform"


def against_classical(subject: Subject) -> str:
    """Nothing, unless the scan is a regular one with full phase."""
    ds, options = subject.ds, subject.options
    if subject.classical or subject.campaign is None or subject.lacks_phases or "measured" not in ds:
        return ""
    probe = _probe_of(options.get("probe"))
    try:
        theirs = read_far_fields(_transformed(ds, probe))
        component = default_component(subject.ours.skies)
        co = None if component == "total" else subject.budget.attrs["co_polarization"]
        deviation = far_deviation(theirs, subject.ours, Comparison(component=component, co=co))
    except IrregularScanError:
        return ""
    except (InputError, TooLargeError) as error:
        return section(_TITLE, paragraph(f"Not compared. {error}"))
    directivities = [power_ratio(4 * np.pi * sky.known.peak / sky.total) for sky in theirs.skies]
    estimates = theirs.dataset[f"{theirs.verdict_prefix}error_estimate"].values
    columns = {
        "Largest difference (dB)": [number(value, 1) for value in deviation["max_deviation"].values],
        "Mean difference (dB)": [number(value, 1) for value in deviation["mean_deviation"].values],
        "Its own error estimate (dB)": [number(value, 1) for value in estimates],
        "Its directivity (dBi)": [number(value, 2) for value in directivities],
    }
    field = "total" if co is None else "co-polar"
    notes = [
        f"Of the {field} field in the valid region, after one factor was fitted. The transform calibrates nothing."
    ]
    if options.get("gains") is not None or (probe is None and options.get("probe") is not None):
        notes.append(
            "It also lacks the probe model or the known gains, which a solution does not store. To compare with those, "
            'give the result of retrieve(method="classical") as the reference.'
        )
    pictures = cut_pictures(subject, subject.middle, theirs.dataset, "classical")
    return section(_TITLE, division("plots", *pictures), subject.by_frequency(columns), paragraph(" ".join(notes)))


def _transformed(solution: xr.Dataset, probe: Any) -> xr.Dataset:
    """Of the samples with the instrument's fitted gains put back."""
    measured = solution.variables["measured"]
    raw = measured * solution.variables["instrument_gain"] if "instrument_gain" in solution else measured
    campaign = as_campaign(
        solution.assign(measured=measured.copy(data=raw.transpose(*measured.dims).values)), "measured"
    )
    run = Run(campaign, make_request("classical", probe=probe))
    return solve_runs(on_site([run], silent), silent)[0]


def _probe_of(record: Any) -> IdealProbe | WaveguideProbe | None:
    """The probe that a solution's options describe, if those words say all of it."""
    if kind := re.fullmatch(r"IdealProbe\('(electric|magnetic|huygens)'\)", str(record)):
        return IdealProbe(kind[1])
    if sizes := re.fullmatch(r"WaveguideProbe\(width=(\S+), height=(\S+?)(?:, reflection=(\S+))?\)", str(record)):
        try:
            return WaveguideProbe(float(sizes[1]), float(sizes[2]), reflection=complex(sizes[3] or 0))
        except ValueError:
            return None
    return None
