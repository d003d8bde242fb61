"""Relative phases of tones from an asynchronous receiver (Knapp 2021, III)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xnfft._io.frontends.comb import fit_comb
from xnfft._io.frontends.labels import as_labelled, broadcast, finish
from xnfft._simulate.arguments import complex_values, frequencies_of
from xnfft._simulate.coherence import dimension_names
from xnfft._simulate.scans import read_scan
from xnfft._util.errors import InputError, warn
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_scalar, decibels, format_frequency, is_level


def multitone_signal(
    records: Any,
    *,
    carrier: Measure,
    frequency: Measure = None,
    sample_rate: Measure = None,
    intermediate_frequency: Measure = 0,
    baseband: Any = None,
    delay: Measure = None,
    transmitted: Any = None,
    max_offset: Measure = None,
    coherent_dims: str | Sequence[str] = "frequency",
    units: str | None = None,
    scan: xr.Dataset | None = None,
) -> xr.Dataset:
    """The complex amplitudes of the tones in time records, with phases that agree across frequency.

    Each record may have its own start time, LO offset and LO phase. The offset is found from the record, and the LO
    phase is the group's unknown phase. A late start looks just like a longer path, so it has to come from
    ``baseband`` or ``delay``.

    Parameters
    ----------
    records
        Real IF samples, or complex I + jQ: an array or quantity with time along its last axis, or a DataArray with a
        dimension ``time``. A record with NaN in it gives missing samples.
    carrier
        The transmitter's LO frequency.
    frequency
        The radio frequencies of the tones. By default, the scan's.
    sample_rate
        By default, from the coordinate ``time``.
    intermediate_frequency
        Where the carrier should land: the carrier less the receiver's LO. It is negative for an LO above the carrier.
    baseband
        The transmitter's I + jQ, recorded at the same instants as each record. Each tone's phase is referred to it.
    delay
        In place of ``baseband``: the time of each record's first sample on the transmitter's clock, in s.
        It is 0 for records that the modulation triggers.
    transmitted
        The tones' complex amplitudes at the transmitter, which are divided out. They change each frequency's
        level and phase, but not its pattern.
    max_offset
        The largest LO offset. By default half the smallest tone spacing; beyond that, only the comb's outer tones
        tell one shift from the next.
    coherent_dims
        Add ``"channel"`` or ``"polarization"`` to ``"frequency"`` if these are recorded at once, with one LO.
    units
        The linear unit of bare records; V by default.
    scan
        A planned scan. The leading axes of bare records are those of (position, polarization, channel) that are
        longer than one.

    Returns
    -------
    xarray.Dataset
        ``signal`` with a dimension ``frequency``; and for each record ``lo_offset``, and ``misfit``, the level in dB
        of what the tones leave of it. With ``scan`` it is a campaign.

    Examples
    --------
    >>> t = np.arange(400) / 20e6
    >>> record = (np.exp(2j * np.pi * -1e6 * t) + 0.5j * np.exp(2j * np.pi * 2e6 * t)) * np.exp(2j * np.pi * 30e3 * t)
    >>> found = multitone_signal(record, carrier="2 GHz", frequency=[1.999e9, 2.002e9], sample_rate="20 MHz", delay=0)
    >>> round(float(found.lo_offset)), round(float(np.angle(found.signal[1] / found.signal[0], deg=True)))
    (30000, 90)
    """
    if (baseband is None) == (delay is None):
        raise InputError(
            "Give either baseband=, the modulation as recorded beside each record, or delay= (0 for triggered "
            "records). A record alone cannot tell a late start from a longer path."
        )
    if frequency is None:
        if scan is None:
            raise InputError("Give the tones as frequency=, or a scan= that has them.")
        frequency = read_scan(scan).frequencies
    frequencies = frequencies_of(frequency)
    if frequencies.size < 2:
        raise InputError("frequency must hold at least two tones, or there is no relative phase.")
    tones, dims = frequencies - as_scalar(carrier, "Hz", "carrier", positive=True), dimension_names(coherent_dims)
    reach = np.diff(np.sort(tones)).min() / 2 if max_offset is None else abs(as_scalar(max_offset, "Hz", "max_offset"))
    received = _time_records(records, "records", units)
    unit, rate = received.attrs["units"] or "V", _sample_rate(received, sample_rate)
    if is_level(unit):
        raise InputError(f"records has the unit {unit!r}, but time samples need a linear one, such as V.")

    landing = tones + as_scalar(intermediate_frequency, "Hz", "intermediate_frequency")
    result = _tones_of(received, "records", landing, rate, reach)
    sent = complex_values(1 if transmitted is None else transmitted, tones.shape, "transmitted", "one for each tone")
    if not sent.all():
        raise InputError("transmitted is zero for a tone; leave that tone out of frequency.")
    if baseband is None:
        seconds = as_array(delay, "s", "delay")
        starts = delay.copy(data=seconds) if isinstance(delay, xr.DataArray) else xr.DataArray(seconds)
        lead = 2 * np.pi * starts * xr.DataArray(tones, dims="frequency")
    else:
        modulation = _time_records(baseband, "baseband")
        if modulation.sizes["time"] != received.sizes["time"]:
            raise InputError("baseband must be recorded at the same instants as records, and so be as long.")
        amplitudes = _tones_of(modulation, "baseband", tones, rate, 0.5 * rate / received.sizes["time"])["signal"]
        if (abs(amplitudes) <= 1e-3 * abs(amplitudes).max("frequency")).any():
            raise InputError("A tone is missing from baseband; check carrier, frequency and sample_rate.")
        lead, sent = amplitudes.copy(data=np.angle(amplitudes)), np.abs(sent)
    signal, lead = broadcast([result["signal"], lead], "records and baseband or delay")
    if signal.ndim != result["signal"].ndim:
        raise InputError(f"baseband or delay has dimensions that records lacks: {signal.dims} in all.")

    result["signal"] = (signal * np.exp(-1j * lead) / xr.DataArray(sent, dims="frequency")).transpose("frequency", ...)
    result["signal"].attrs = {"units": unit}
    result = result.assign_coords(frequency=("frequency", frequencies, {"units": "Hz"}))
    return finish(result.assign_attrs(coherent_dims=" ".join(dims)), scan, [records])


def _time_records(value: Any, name: str, units: str | None = None) -> xr.DataArray:
    array = as_labelled(value, name, units)
    if array.ndim and array.dims[-1] == f"dim_{array.ndim - 1}":
        array = array.rename({array.dims[-1]: "time"})
    if "time" not in array.dims or "frequency" in array.dims:
        raise InputError(f"{name} has the dimensions {array.dims}; it needs one named time, and no frequency.")
    if np.isinf(array.values).any():
        raise InputError(f"{name} holds infinity; use NaN for a record that is missing.")
    return array.transpose(..., "time")


def _sample_rate(records: xr.DataArray, sample_rate: Measure) -> float:
    if sample_rate is not None:
        return as_scalar(sample_rate, "Hz", "sample_rate", positive=True)
    if "time" not in records.coords:
        raise InputError("Give sample_rate=, or a DataArray with a coordinate time.")
    time = records["time"]
    seconds = (time.values - time.values[0]) / np.timedelta64(1, "s") if time.dtype.kind in "mM" else time
    steps = np.diff(as_array(seconds, "s", "time"))
    if not steps.size or steps.min() <= 0 or np.ptp(steps) > 0.01 * steps.mean():
        raise InputError("time must rise in even steps; resample the records, or pass sample_rate=.")
    return float(1 / steps.mean())


def _tones_of(records: xr.DataArray, name: str, tones: Array, rate: float, reach: float) -> xr.Dataset:
    values = records.values.reshape(-1, records.sizes["time"])
    _check_band(tones, rate, reach, values, name)
    whole = ~np.isnan(values).any(axis=1)
    if not whole.any():
        raise InputError(f"Each of the {name} holds NaN; cut them to the samples that were taken.")
    fit = fit_comb(values[whole], tones / rate, reach / rate)
    if fit.stray.any():
        warn(
            f"{fit.stray.sum()} of the {whole.sum()} {name} hold a strong line that is none of the tones. If it is no "
            f"interferer, the tones are misread: the LO may be off by more than {format_frequency(reach)} "
            "(max_offset=), or carrier, intermediate_frequency or sample_rate is wrong."
        )
    outer = records.isel(time=0, drop=True)

    def labelled(found: Array, unit: str) -> xr.Variable:
        full = np.full((whole.size, *found.shape[1:]), np.nan, dtype=found.dtype)
        full[whole] = found
        dims = (*outer.dims, "frequency")[: outer.ndim + found.ndim - 1]
        return xr.Variable(dims, full.reshape(outer.shape + found.shape[1:]), {"units": unit})

    variables = {
        "signal": labelled(fit.amplitudes, "1"),
        "lo_offset": labelled(fit.shift * rate, "Hz"),
        "misfit": labelled(decibels(fit.residual), "dB"),
    }
    return xr.Dataset(variables, outer.coords)


def _check_band(tones: Array, rate: float, reach: float, values: Array, name: str) -> None:
    resolution, spacing = rate / values.shape[1], np.diff(np.sort(tones)).min()
    low, high = tones.min() - reach, tones.max() + reach
    band = f"In {name} the tones lie from {low / 1e6:.6g} to {high / 1e6:.6g} MHz with their offset"
    if spacing < resolution * (1 - 1e-9) or values.shape[1] <= 2 * tones.size:
        raise InputError(
            f"{name} is too short to tell {tones.size} tones {format_frequency(spacing)} apart; record at least "
            f"{max(int(np.ceil(rate / spacing)), 2 * tones.size + 1)} samples."
        )
    if max(-low, high) > rate / 2:
        raise InputError(f"{band}, past half the sample rate. Check carrier, intermediate_frequency and sample_rate.")
    if not np.iscomplexobj(values) and low < resolution / 2 and high > -resolution / 2:
        raise InputError(
            f"{band}, and a real record cannot tell them from their mirror images. "
            "Give intermediate_frequency=, or complex I + jQ."
        )
