"""Time gating: a room's echoes arrive later than the antenna's own field, and a coherent sweep tells them apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import GATE_ERROR, Campaign, read_campaign
from xnfft._datasets.plain import like
from xnfft._io.frontends.delays import Gate, Sweep
from xnfft._simulate.coherence import without_samples
from xnfft._util.errors import InputError, warn
from xnfft._util.types import SPEED_OF_LIGHT, Array, Measure
from xnfft._util.units import as_decibels, as_scalar, decibels, format_frequency

NANOSECOND = 1e-9
_SAMPLES_AT_ONCE = 4096
# The share of the delay axis that lies before the strongest arrival.
_LEAD = 0.15
# An echo from a wall behind the antenna or the probe travels several times the scan's own distance.
_ECHO_PATHS = 4
# A response's floor, in dB. Random phases give about −13 dB; above the second, late echoes fill the whole period.
_NO_ARRIVAL, _NO_DECAY = -20, -30


@dataclass(frozen=True)
class _Arrivals:
    """``flights`` is the delay that is taken off each sample, and ``covariance`` the mean over samples after that."""

    campaign: Campaign
    sweep: Sweep
    flights: Array
    covariance: Array
    response: Array

    @property
    def peak(self) -> float:
        """The strongest arrival. One just short of the period is a little early, and not very late."""
        lead = _LEAD * self.sweep.period
        return float((self.sweep.delays[self.response.argmax()] + lead) % self.sweep.period - lead)

    @property
    def floor(self) -> float:
        """In dB below the peak: the level that the quietest quarter of the delays stays under."""
        return float(decibels(np.sqrt(np.quantile(self.response, 0.25) / self.response.max())))


def delay_response(ds: xr.Dataset, follow: bool) -> xr.Dataset:
    arrivals = _read(ds, follow)
    sweep = arrivals.sweep
    first = round((arrivals.peak / sweep.period - _LEAD) * sweep.delays.size)
    places = first + np.arange(sweep.delays.size)
    level = decibels(np.sqrt(arrivals.response.take(places, mode="wrap") / arrivals.response.max()))
    times = {"peak_delay": arrivals.peak, "resolution": sweep.resolution, "period": sweep.period}
    variables: dict[str, Any] = {name: ((), time / NANOSECOND, {"units": "ns"}) for name, time in times.items()}
    delay = ("delay", places * sweep.delays[1] / NANOSECOND, {"units": "ns"})
    return like(xr.Dataset({"level": ("delay", level, {"units": "dB"}), **variables}, {"delay": delay}), ds)


def gate(ds: xr.Dataset, start: Measure, stop: Measure, span: Measure, follow: bool, tolerance: Measure) -> xr.Dataset:
    limit, arrivals = as_decibels(tolerance, "tolerance"), _read(ds, follow)
    campaign, sweep = arrivals.campaign, arrivals.sweep
    if arrivals.floor > _NO_ARRIVAL:
        raise InputError(
            "The delay response has no peak: either the phases do not agree from one frequency to the next, or the "
            f"step of {format_frequency(sweep.step)} is far too coarse. Gating needs a coherent, fine sweep."
        )
    opens, closes = gate_times(start, stop, span, arrivals.peak)
    _check_gate(arrivals, opens, closes)
    keep = Gate(sweep, arrivals.covariance, (sweep.delays - opens) % sweep.period <= closes - opens)
    assert campaign.samples is not None
    gated = np.empty(campaign.samples.shape, dtype=complex)
    for block in _blocks(campaign):
        advance = _advance(campaign, arrivals.flights[block])
        gated[:, block] = keep(campaign.samples[:, block] * advance) / advance
    errors = decibels(np.hypot(keep.errors, _earlier_errors(campaign)) / _rms(gated))
    _check_step(arrivals, closes - opens)
    _check_errors(campaign.frequencies, errors, limit)

    result = without_samples(campaign.dataset.drop_vars(GATE_ERROR, errors="ignore")).assign(
        signal=campaign.labelled(gated, units=campaign.unit), gate_error=("frequency", errors, {"units": "dB"})
    )
    after = " after the free flight from the antenna's centre" if follow else ""
    before = f"{ds.attrs['gate']}; then " if "gate" in ds.attrs else ""
    return like(result.assign_attrs(gate=f"{before}{_shown(opens)} to {_shown(closes)}{after}"), ds)


def _rms(samples: Array) -> Array:
    return np.sqrt([np.nanmean(np.abs(row) ** 2) for row in samples])


def _earlier_errors(campaign: Campaign) -> Array:
    """Those of a gate that the samples have passed already, in the samples' unit. No later gate takes them back."""
    assert campaign.samples is not None
    stated = campaign.dataset.variables.get(GATE_ERROR, xr.Variable((), -np.inf))
    return 10 ** (stated.fillna(-np.inf).max(set(stated.dims) - {"frequency"}).values / 20) * _rms(campaign.samples)


def gate_times(start: Measure, stop: Measure, span: Measure, peak: float) -> tuple[float, float]:
    """When the gate opens and closes, in seconds."""
    if span is not None and start is None and stop is None:
        opens, closes = peak + np.array([-0.5, 0.5]) * _delay(span, "span")
    elif span is None and start is not None and stop is not None:
        opens, closes = _delay(start, "start"), _delay(stop, "stop")
    else:
        raise InputError('Give start and stop, as in gate("-5 ns", "12 ns"), or span= alone, about the peak.')
    if closes <= opens:
        raise InputError(f"The gate opens at {_shown(opens)} and closes at {_shown(closes)}; it must close later.")
    return float(opens), float(closes)


def _delay(value: Measure, name: str) -> float:
    for unit, seconds in (("s", 1.0), ("m", 1 / SPEED_OF_LIGHT)):
        try:
            return seconds * as_scalar(value, unit, name)
        except InputError:
            continue
    raise InputError(f"{name} must be one time or one length of path, such as '12 ns' or '3.6 m'; got {value!r}.")


def _shown(seconds: float) -> str:
    return f"{seconds / NANOSECOND:.4g} ns"


def _read(ds: xr.Dataset, follow: bool) -> _Arrivals:
    campaign = read_campaign(ds)
    sweep, samples = Sweep.of(campaign.frequencies), campaign.samples
    assert samples is not None
    _check_coherent(campaign)
    flights = np.nan_to_num(_distances(campaign)) / SPEED_OF_LIGHT * bool(follow)
    # A hole in a sweep spreads over all delays, so whole sweeps alone count where there are any.
    whole = np.isfinite(samples).all(axis=0)
    counted = np.asarray(whole if whole.any() else np.isfinite(samples).any(axis=0))
    covariance = np.zeros((len(samples),) * 2, dtype=complex)
    for block in _blocks(campaign):
        sweeps = np.nan_to_num(samples[:, block] * _advance(campaign, flights[block]))[:, counted[block]]
        covariance += sweeps @ sweeps.conj().T / counted.sum()
    return _Arrivals(campaign, sweep, flights, covariance, sweep.response(covariance))


def _blocks(campaign: Campaign) -> list[slice]:
    return [slice(first, first + _SAMPLES_AT_ONCE) for first in range(0, campaign.groups.shape[1], _SAMPLES_AT_ONCE)]


def _distances(campaign: Campaign) -> Array:
    return np.linalg.norm(campaign.sampling.positions - (0 if campaign.box is None else campaign.box.center), axis=1)


def _advance(campaign: Campaign, flights: Array) -> Array:
    return np.exp(2j * np.pi * np.outer(campaign.frequencies, flights))


def _check_coherent(campaign: Campaign) -> None:
    """An analyser's campaign states a group for each frequency, though its phases agree; the response tells that."""
    ds, groups, present = campaign.dataset, campaign.groups, campaign.present(0)
    if "phase" in ds and (lacking := int((ds["phase"].isnull() & ds["magnitude"].notnull()).sum())):
        raise InputError(f"phase is NaN at {lacking} samples that have a magnitude; make that NaN too, or drop them.")
    # With a reference, a group reaches over positions. A probe's own channels say nothing of the next frequency.
    positions = np.flatnonzero(present) // np.prod(campaign.sampling.shape[1:])
    pairs = np.unique(np.stack([groups[0, present], positions]), axis=1)
    referenced = pairs.shape[1] > np.unique(pairs[0]).size or campaign.sampling.shape[0] == 1
    if not ("phase" in ds or "signal" in ds) or not (referenced or (groups[0] == groups[1])[present].any()):
        raise InputError(
            "Delays need phases that agree from one frequency to the next, as a network analyser gives. "
            'If these do, add "frequency" to coherent_dims.'
        )


def _check_gate(arrivals: _Arrivals, opens: float, closes: float) -> None:
    sweep, width = arrivals.sweep, closes - opens
    if width >= sweep.period:
        raise InputError(
            f"The gate is {_shown(width)} long, but with a step of {format_frequency(sweep.step)} the delays repeat "
            f"after {_shown(sweep.period)}. Check its unit (a bare number is in seconds), or sweep in finer steps."
        )
    if width < sweep.resolution:
        raise InputError(
            f"The gate is {_shown(width)} long, but this band resolves only {_shown(sweep.resolution)}. "
            "Open it wider, or sweep a wider band."
        )
    if (arrivals.peak - opens) % sweep.period > width:
        warn(
            f"The strongest arrival, at {_shown(arrivals.peak)}, lies outside the gate. Unless it is leakage or an "
            "echo, the antenna's own field has been removed; look at .nfft.plot.delay_response()."
        )


def _check_step(arrivals: _Arrivals, width: float) -> None:
    sweep, farthest = arrivals.sweep, np.nanmax(_distances(arrivals.campaign))
    signs = {
        "the gate covers more than half of that": width > sweep.period / 2,
        f"the scan itself reaches {farthest:.3g} m": SPEED_OF_LIGHT * sweep.period < _ECHO_PATHS * farthest,
        f"the response falls only to {arrivals.floor:.0f} dB": arrivals.floor > _NO_DECAY,
    }
    if seen := [sign for sign, holds in signs.items() if holds]:
        warn(
            f"The step of {format_frequency(sweep.step)} may be too coarse. Delays repeat after "
            f"{_shown(sweep.period)}, or {SPEED_OF_LIGHT * sweep.period:.3g} m of path, and {' and '.join(seen)}. "
            "A later echo folds into the gate unseen; sweep in finer steps."
        )


def _check_errors(frequencies: Array, errors: Array, limit: float) -> None:
    good = frequencies[errors <= limit]
    if good.size == frequencies.size:
        return
    found = (
        f"gate_error is above {limit:g} dB at {frequencies.size - good.size} frequencies, up to {errors.max():.0f} dB"
    )
    if good.size and np.count_nonzero((frequencies >= good.min()) & (frequencies <= good.max())) == good.size:
        warn(
            f"The gate is less exact at the band's edges: {found}. Use {format_frequency(good.min())} to "
            f"{format_frequency(good.max())}, or sweep a wider band than you need."
        )
    else:
        warn(
            f"The gate cuts through a response, or the band is too narrow to part the arrivals: {found}, and not at "
            "the band's edges alone. Move the gate's ends into dips of .nfft.plot.delay_response()."
        )
