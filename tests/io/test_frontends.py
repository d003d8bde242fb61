import numpy as np
import pint_xarray
import pytest
import xarray as xr
from physics import Antenna, C, spiral

import xnfft
from xnfft import InputError, interferometer_phase, multitone_signal

UNITS = pint_xarray.unit_registry


def wrapped(degrees):
    return np.abs((np.asarray(degrees) + 180) % 360 - 180)


def random_signals(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def four_readings(a, b):
    return [abs(a), abs(b), abs(a + b), abs(a + 1j * b)]


def test_four_magnitudes_give_the_phase_in_every_quadrant():
    a, b = random_signals(2, 300)
    found = interferometer_phase(*four_readings(a, b))
    assert wrapped(found.phase_difference - np.angle(a / b, deg=True)).max() < 1e-6
    assert wrapped(found.phase[:, 1] - np.angle(b / a, deg=True)).max() < 1e-6
    np.testing.assert_allclose(found.magnitude, abs(np.stack([a, b], 1)))


@pytest.mark.parametrize("seed", range(4))
def test_any_network_of_full_rank_works(seed):
    weights, signals = random_signals(4 + seed, 2, seed=seed), random_signals(2, 50, seed=9)
    found = interferometer_phase(*abs(weights @ signals), combinations=weights)
    assert wrapped(found.phase_difference - np.angle(signals[0] / signals[1], deg=True)).max() < 1e-5


def test_the_fit_is_less_noisy_than_the_closed_form():
    a, b = random_signals(2, 4000)
    noise = 0.01 * np.random.default_rng(1).normal(size=(4, 4000))
    readings = abs(np.array(four_readings(a, b)) + noise)
    w1, w2, w3, w4 = readings**2
    closed = readings[1] * np.exp(-1j * np.arctan2(w4 - w1 - w2, w3 - w1 - w2))
    found = interferometer_phase(*readings)
    ours, truth = (found.magnitude * np.exp(1j * np.radians(found.phase)))[:, 1], b * abs(a) / a
    assert np.median(abs(ours - truth)) < 0.9 * np.median(abs(closed - truth))


def test_labels_units_and_missing_readings():
    a, b = 0.01 * random_signals(2, 5)
    readings = four_readings(a, b)
    coords = {"position": list("abcde")}
    arrays = [xr.DataArray(20 * np.log10(r) + 30, coords, attrs={"units": "dBm"}) for r in readings[:3]]
    arrays.append(xr.DataArray(UNITS.Quantity(1e3 * readings[3] ** 2, "mW"), coords))
    arrays[2][0] = np.nan
    found = interferometer_phase(*arrays)
    assert list(found.position.values) == list("abcde")
    np.testing.assert_allclose(found.magnitude.data.m_as("W**0.5"), abs(np.stack([a, b], 1)))
    np.testing.assert_allclose(found.phase_difference.data.m_as("radian"), [np.nan, *np.angle(a / b)[1:]])


def test_stacked_readings_keep_the_labels_that_they_share():
    coords = {"reading": ["a", "b", "sum", "quadrature"], "position": [7, 8, 9]}
    found = interferometer_phase(*xr.DataArray(four_readings(*random_signals(2, 3)), coords))
    assert {name: list(found[name].values) for name in found.coords} == {"position": [7, 8, 9]}


@pytest.mark.parametrize(
    ("readings", "options", "words"),
    [
        ([1, 1, 1], {}, "3 readings for 4"),
        ([-30, -30, -25, -28], {}, "units='dB'"),
        ([1, 1, 1, 1], {"combinations": [[1, 0], [0, 1], [1, 1], [1, -1]]}, "Paulus 6.2"),
        ([[1, 1], [1, 1], [1, 1], [1, 1, 1]], {}, "same sizes"),
        ([1j, 1, 1, 1], {}, "must be real"),
    ],
)
def test_bad_readings_are_refused(readings, options, words):
    with pytest.raises(InputError, match=words):
        interferometer_phase(*readings, **options)


def sphere_scan(antenna, frequency, count, radii=(3.0,), channels=1):
    """A planned scan, and its true samples over (frequency, position, polarization, channel)."""
    radial, *tangents = (np.tile(vectors, (len(radii), 1)) for vectors in spiral(count))
    centers = np.repeat(radii, count)[:, None] * radial
    position = np.stack([centers, centers + 0.7 * tangents[0], centers + 0.7 * tangents[1]][:channels], 1)[:, None]
    polarization = np.stack(tangents, 1)[:, :, None]
    box = {"aut_size": antenna.size, "aut_center": antenna.center}
    scan = xnfft.campaign(frequency=frequency, position=position, polarization=polarization, **box)
    return scan, np.array([np.sum(antenna.near(position, f)[0] * polarization, -1) for f in frequency])


def test_power_readings_of_an_l_probe_give_the_pattern():
    antenna = Antenna()
    scan, samples = sphere_scan(antenna, [C], 150, channels=3)
    weights = np.array([*np.eye(3), [1, 1, 0], [1, 1j, 0], [1, 0, 1], [1, 0, 1j]]) * 0.7
    combined = np.moveaxis(samples[0] @ weights.T, -1, 0)
    levels = 20 * np.log10(abs(combined + 1e-4 * abs(combined).max() * random_signals(*combined.shape)))
    ds = interferometer_phase(*levels, combinations=weights, units="dBV/m", scan=scan)
    assert antenna.deviation(ds.nfft.retrieve()) < -45
    with pytest.raises(InputError, match="but the scan has"):
        interferometer_phase(*levels[:, 1:], combinations=weights, units="dBV/m", scan=scan)


def time_records(channel, tones, rate, length, landing, offset, seed=0, noise=0.0):
    """Knapp (8) for transfer functions of shape (..., tone): IF records, baseband, delays, offsets and tones sent."""
    rng, shape = np.random.default_rng(seed), (*channel.shape[:-1], 1)
    sent = rng.uniform(0.7, 1.3, tones.size) * np.exp(2j * np.pi * rng.random(tones.size))
    delay, offsets = rng.uniform(0, 1e-4, shape), rng.uniform(-offset, offset, shape)
    time = np.arange(length) / rate + delay
    waves = sent * np.exp(2j * np.pi * time[..., None] * tones)
    oscillator = np.exp(2j * np.pi * ((landing + offsets) * time + rng.random(shape)))
    records = np.sum(waves * channel[..., None, :], -1) * oscillator
    records += noise * abs(channel).max() * random_signals(*records.shape, seed=seed)
    return records, waves.sum(-1), delay[..., 0], offsets[..., 0], sent


TONES = np.array([-3e6, -2e6, 0, 1e6, 2e6])
COMB = {"carrier": "2.4 GHz", "frequency": 2.4e9 + TONES, "sample_rate": "50 MHz"}


@pytest.mark.parametrize(("landing", "real"), [(0, False), (12e6, True), (-12e6, True)])
@pytest.mark.parametrize("timing", ["baseband", "delay"])
def test_tones_are_read_exactly_from_broken_periods(landing, real, timing):
    channel = random_signals(20, 5)
    records, baseband, delay, offsets, sent = time_records(channel, TONES, 50e6, 333, landing, 4e5)
    options = {"baseband": baseband} if timing == "baseband" else {"delay": delay}
    records = records.real + 0.3 if real else records
    found = multitone_signal(records, intermediate_frequency=landing, transmitted=sent, **COMB, **options)
    ratio = found.signal.values.T / channel
    np.testing.assert_allclose(ratio, ratio[:, :1] / abs(ratio[:, :1]) * np.ones(5), atol=1e-6)
    np.testing.assert_allclose(found.lo_offset, offsets, atol=1)


def test_records_keep_their_labels_and_units():
    channel = random_signals(3, 5)
    records, _, delay, _, sent = time_records(channel, TONES, 50e6, 200, 0, 1e5)
    records[1, 7] = np.nan
    coords = {"time": ("time", np.arange(200) * 20.0, {"units": "ns"}), "position": [5, 6, 7]}
    labelled = xr.DataArray(UNITS.Quantity(records.T, "mV"), coords, ("time", "position"))
    starts = xr.DataArray(delay * 1e6, dims="position", attrs={"units": "us"})
    found = multitone_signal(labelled, carrier=2.4e9, frequency=2.4e9 + TONES, delay=starts, transmitted=sent)
    signal = found.signal.sel(position=7).data.m_as("mV")
    np.testing.assert_allclose(signal / signal[0] * abs(signal[0]), channel[2] / channel[2, 0] * abs(channel[2, 0]))
    assert np.isnan(found.signal.sel(position=6).data.magnitude).all()


def test_an_offset_past_the_search_is_reported_and_can_be_searched():
    tones, comb = np.arange(-2, 3) * 1e6, COMB | {"frequency": 2.4e9 + np.arange(-2, 3) * 1e6}
    records = time_records(np.ones((4, 5)), tones, 50e6, 500, 1.1e6, 0, noise=0.01)[0]
    with pytest.warns(xnfft.XnfftWarning, match="max_offset"):
        multitone_signal(records, delay=0, **comb)
    np.testing.assert_allclose(multitone_signal(records, delay=0, max_offset="2 MHz", **comb).lo_offset, 1.1e6, 1e-3)


@pytest.mark.parametrize(
    ("records", "options", "words"),
    [
        (np.ones(200, complex), {}, "late start"),
        (np.ones(200), {"delay": 0}, "mirror images"),
        (np.ones(20, complex), {"delay": 0}, "too short"),
        (np.ones(200), {"delay": 0, "intermediate_frequency": "24 MHz"}, "half the sample rate"),
        (np.ones(200, complex), {"delay": [0, 0]}, "dimensions that records lacks"),
        (np.ones(200, complex), {"baseband": np.ones(200, complex)}, "missing from baseband"),
    ],
)
def test_bad_records_are_refused(records, options, words):
    with pytest.raises(InputError, match=words):
        multitone_signal(records, **COMB, **options)


def test_asynchronous_records_give_the_pattern_at_every_tone():
    antenna, frequency = Antenna(size=(0.6, 0.5, 0.4)), np.array([2e8, 2.5e8, 3e8, 3.5e8])
    scan, samples = sphere_scan(antenna, frequency, 110, radii=(1.5, 3.0))
    channel = np.moveaxis(samples[..., 0], 0, -1)
    records, baseband, *_ = time_records(channel, frequency - 2.6e8, 1e9, 250, 2e8, 5e6, noise=3e-4)
    ds = multitone_signal(
        records.real, baseband=baseband, carrier=2.6e8, sample_rate=1e9, intermediate_frequency=2e8, scan=scan
    )
    assert ds.attrs["coherent_dims"] == "frequency"
    assert antenna.deviation(ds.nfft.retrieve()) < -40
