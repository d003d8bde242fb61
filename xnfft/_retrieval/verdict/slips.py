"""Slips in writing down a campaign. A fit can absorb them without looking bad, so they are named, and never mended."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xnfft._datasets.campaign import DIMS
from xnfft._datasets.findings import NOT_MENDED, Finding
from xnfft._instrument.bench import Bench
from xnfft._solvers.default.comparison import surprise
from xnfft._solvers.groups import Groups
from xnfft._solvers.problem import MAGNITUDE
from xnfft._solvers.result import Fit
from xnfft._solvers.structure import is_noise
from xnfft._solvers.terms import DECISIVE
from xnfft._util.types import Array
from xnfft._util.units import factor

# Quick fits of two readings may differ by this much evidence a sample, for no reason.
_PER_SAMPLE = 0.1
# A fit whose relative residual is below this has not failed.
_GOOD_FIT = 0.02
# A reading that leaves more than this share of the samples' power is not the right one, however bad the others are.
_PLAUSIBLE_FIT = 0.1
# Unless it alone leaves only noise, a reading has to cut the misfit to this share. A discrepancy changes it less.
_MUCH_BETTER = 0.1
# Phases in radians, taken for degrees, differ by less than 2π degrees.
_FULL_TURN = np.radians(2 * np.pi)
_FEWEST_LINKS = 20
# Beside a fit that has not failed, one that leaves this many times the noise is given up.
_HOPELESS = 1.8

_WORDS = {
    "swapped": "the two polarizations swapped. Check which port px, py and pz describe.",
    "conjugated": "their phases reversed. Check the attribute time_convention.",
    "doubled": "their levels in dB halved, as if 20 log of a power had been taken for 10 log. Check their unit.",
    "halved": "their levels in dB doubled, as if 10 log of a magnitude had been taken for 20 log. Check their unit.",
    "radians": "the phases as radians. Check the unit of phase.",
    "degrees": "the phases as degrees. Check the unit of phase.",
}


class _Reading(NamedTuple):
    """Other samples that may have been meant, a signal to start from, and the log Jacobian of the change.

    A ``telltale`` one is suggested by the numbers themselves, and is tried however well they fit.
    """

    code: str
    data: Array
    guess: Array | None = None
    jacobian: float = 0.0
    telltale: bool = False


def find_slip(bench: Bench, fit: Fit, device: str) -> Finding | None:
    """The slip with which the samples fit well, and are much likelier."""
    problem, calibration = replace(bench.problem, terms=None), fit.calibration
    # Errors of the instrument can stand in for a slip, so the fit is held against the samples as they were written.
    misfit = np.linalg.norm((problem.aligned(fit.signal) - fit.signal) * calibration.kept) / np.linalg.norm(
        problem.data
    )
    failed = misfit > _GOOD_FIT and not is_noise(problem, fit.signal)
    tried = []
    for reading in _readings(bench, fit.signal) if problem.dense or failed else _phase_units(bench):
        thorough = failed or reading.telltale
        if thorough or reading.guess is not None:
            guess, most = (None, np.inf) if thorough else (reading.guess, _HOPELESS * fit.noise)
            tried.append((reading, surprise(replace(problem, data=reading.data), fit, device, guess, most)))
    tried = [(reading, found) for reading, found in tried if found.misfit < _PLAUSIBLE_FIT]
    if not tried:
        return None
    turns = problem.turns(calibration.corrected, fit.signal)
    mended = np.where(calibration.kept, calibration.corrected, fit.signal * turns.conj())
    ours = surprise(replace(problem, data=mended), fit, device, fit.signal, np.inf)
    margins = {
        reading.code: ours.value - found.value + reading.jacobian
        for reading, found in tried
        if found.misfit < _MUCH_BETTER * max(ours.misfit, misfit**2) or found.white
    }
    best = max(margins, key=margins.__getitem__, default=None)
    if best is None or margins[best] < DECISIVE + _PER_SAMPLE * mended.size:
        return None
    return Finding(f"slip_{best}", NOT_MENDED, f"The samples fit much better with {_WORDS[best]}")


def _readings(bench: Bench, signal: Array) -> Iterator[_Reading]:
    problem, data = bench.problem, bench.problem.data
    if (partners := _partners(bench)) is not None:
        yield _Reading("swapped", data[partners], signal[partners])
    if problem.kind != MAGNITUDE:
        yield _Reading("conjugated", data.conj(), signal.conj())
        yield from _phase_units(bench)
    relative = np.maximum(np.abs(data) / np.abs(data).max(), 1e-12)
    for code, power in (("doubled", 0.5), ("halved", 2.0)):
        jacobian = float(np.sum(np.log(power) + 2 * (power - 1) * np.log(relative)))
        yield _Reading(code, data * relative ** (power - 1), None, jacobian)


def _partners(bench: Bench) -> Array | None:
    """For each sample, that of the other of two polarizations; or itself, if that is missing."""
    _, polarizations, channels = bench.campaign.sampling.shape
    if polarizations != 2:
        return None
    own = np.arange(bench.places.size)
    keys = bench.blocks * bench.campaign.sampling.positions.shape[0] + bench.places
    wanted = keys + channels * (1 - 2 * bench.along("polarization"))
    found = np.minimum(np.searchsorted(keys, wanted), own[-1])
    return np.where(keys[found] == wanted, found, own)


def _phase_units(bench: Bench) -> Iterator[_Reading]:
    problem, ds = bench.problem, bench.campaign.dataset
    data, groups = problem.data, Groups(problem.groups, problem.group_count)
    if data.size - groups.count < _FEWEST_LINKS:
        return
    first = np.empty(groups.count, dtype=complex)
    first[groups.labels] = data
    differences = np.angle(data * groups.each(first).conj())
    if np.abs(differences).max() <= 1.001 * _FULL_TURN:
        yield _Reading("radians", np.abs(data) * np.exp(1j * np.degrees(differences)), telltale=True)
    if "phase" in ds and factor(ds["phase"].attrs["units"], "radian") == 1 and abs(ds["phase"]).max() > 4 * np.pi:
        phases = bench.campaign.labelled(np.zeros(bench.campaign.groups.shape)) + ds["phase"].variable
        values = phases.transpose(*(dim for dim in DIMS if dim in phases.dims)).values.reshape(len(phases), -1)
        indices = [int(np.argmin(abs(bench.campaign.frequencies - setup.frequency))) for setup in bench.setups]
        angles = np.nan_to_num(values[np.array(indices)[bench.blocks], bench.places])
        sign = -1 if ds.attrs.get("time_convention") == "-jwt" else 1
        yield _Reading("degrees", np.abs(data) * np.exp(1j * sign * np.radians(angles)), telltale=True)
