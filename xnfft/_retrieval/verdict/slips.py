"""Slips in writing down a campaign. A fit can absorb them without looking bad, so they are named, and never mended."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xnfft._datasets.campaign import DIMS
from xnfft._instrument.bench import Bench
from xnfft._solvers.default.comparison import surprise
from xnfft._solvers.groups import Groups
from xnfft._solvers.problem import MAGNITUDE
from xnfft._solvers.result import Fit
from xnfft._util.types import Array
from xnfft._util.units import factor

# Samples read otherwise must be likelier by this logarithm, and by this much for each sample.
_DECISIVE, _DECISIVE_PER_SAMPLE = 20.0, 0.1
# Where a fit costs products, one with a smaller relative residual than this is not doubted.
_GOOD_FIT = 0.01
# A reading that leaves more than this share of the samples' power is not the right one, however bad the others are.
_PLAUSIBLE_FIT = 0.1
# Phases in radians, taken for degrees, differ by less than 2π degrees.
_FULL_TURN = np.radians(2 * np.pi)
_FEWEST_LINKS = 20
# Beside a fit that leaves only noise, one that leaves this many times as much is given up.
_HOPELESS = 1.8

_SWAPPED = (
    "The samples fit much better with the two polarizations swapped. Check which port px, py and pz describe, and "
    "swap the labels if need be."
)
_CONJUGATED = "The samples fit much better with their phases reversed. Check the attribute time_convention."
_DOUBLED = (
    "The samples fit much better with their levels in dB halved, as if 20 log of a power had been taken where 10 log "
    "was due, or a power were given as a magnitude. Check the unit of the samples."
)
_HALVED = (
    "The samples fit much better with their levels in dB doubled, as if 10 log of a magnitude had been taken where "
    "20 log was due. Check the unit of the samples."
)
_RADIANS = "The phases fit much better as radians than as degrees. Check the unit of phase."
_DEGREES = "The phases fit much better as degrees than as radians. Check the unit of phase."


class _Reading(NamedTuple):
    """Other samples that may have been meant, a signal to start from, and the log Jacobian of the change.

    A ``telltale`` one is suggested by the numbers themselves, and is tried however well they fit. Its misfit must be
    below ``misfit_share`` times that of the samples as they are, unless it alone leaves only noise.
    """

    words: str
    data: Array
    guess: Array | None = None
    jacobian: float = 0.0
    telltale: bool = False
    misfit_share: float = np.inf


def find_slip(bench: Bench, fit: Fit, suspicious: bool, device: str) -> str | None:
    """The slip that makes the samples much likelier, in words. A ``suspicious`` fit gets a thorough look."""
    problem = replace(bench.problem, terms=None)
    if suspicious and not problem.dense:
        misfit = np.linalg.norm(problem.aligned(fit.signal) - fit.signal) / np.linalg.norm(problem.data)
        suspicious = bool(misfit > _GOOD_FIT)
    tried = []
    for reading in _readings(bench, fit.signal) if problem.dense or suspicious else _phase_units(bench):
        thorough = suspicious or reading.telltale
        if thorough or reading.guess is not None:
            guess, most = (None, np.inf) if thorough else (reading.guess, _HOPELESS * fit.noise)
            tried.append((reading, surprise(replace(problem, data=reading.data), fit, device, guess, most)))
    tried = [(reading, found) for reading, found in tried if found.misfit < _PLAUSIBLE_FIT]
    if not tried:
        return None
    calibration = fit.calibration
    turns = problem.turns(calibration.corrected, fit.signal)
    mended = np.where(calibration.kept, calibration.corrected, fit.signal * turns.conj())
    ours = surprise(replace(problem, data=mended), fit, device, fit.signal, np.inf)
    margins = {
        reading.words: ours.value - found.value + reading.jacobian
        for reading, found in tried
        if found.misfit < reading.misfit_share * ours.misfit or (found.white and not ours.white)
    }
    best = max(margins, key=margins.__getitem__, default=None)
    return best if best and margins[best] > _DECISIVE + _DECISIVE_PER_SAMPLE * mended.size else None


def _readings(bench: Bench, signal: Array) -> Iterator[_Reading]:
    problem, data = bench.problem, bench.problem.data
    if (partners := _partners(bench)) is not None:
        yield _Reading(_SWAPPED, data[partners], signal[partners])
    if problem.kind != MAGNITUDE:
        yield _Reading(_CONJUGATED, data.conj(), signal.conj())
        yield from _phase_units(bench)
    relative = np.maximum(np.abs(data) / np.abs(data).max(), 1e-12)
    # A root shrinks every relative error, and that of a glitch most, so it has to gain more than that.
    for words, power, share in ((_DOUBLED, 0.5, 0.1), (_HALVED, 2.0, 1.0)):
        jacobian = float(np.sum(np.log(power) + 2 * (power - 1) * np.log(relative)))
        yield _Reading(words, data * relative ** (power - 1), None, jacobian, misfit_share=share)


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
        yield _Reading(_RADIANS, np.abs(data) * np.exp(1j * np.degrees(differences)), telltale=True)
    if "phase" in ds and factor(ds["phase"].attrs["units"], "radian") == 1 and abs(ds["phase"]).max() > 4 * np.pi:
        phases = bench.campaign.labelled(np.zeros(bench.campaign.groups.shape)) + ds["phase"].variable
        values = phases.transpose(*(dim for dim in DIMS if dim in phases.dims)).values.reshape(len(phases), -1)
        indices = [int(np.argmin(abs(bench.campaign.frequencies - setup.frequency))) for setup in bench.setups]
        angles = np.nan_to_num(values[np.array(indices)[bench.blocks], bench.places])
        sign = -1 if ds.attrs.get("time_convention") == "-jwt" else 1
        yield _Reading(_DEGREES, np.abs(data) * np.exp(1j * sign * np.radians(angles)), telltale=True)
