"""The faults of a simulated instrument, and a campaign's times."""

import numpy as np
import pytest
import xarray as xr

import xnfft
from xnfft import simulate
from xnfft._datasets.campaign import read_campaign
from xnfft._forward.geometry.scan_surfaces import scan_surfaces
from xnfft._instrument.table import sizes_of

FREQUENCY = "299.792458 MHz"
EVERY_FAULT = {
    "channels": ("0.5 dB", "10 deg"),
    "polarizations": "1 dB",
    "drift": ("1 dB", "5 deg", "cycle"),
    "surfaces": ("0.3 dB", "5 cm"),
    "flicker": "0.2 dB",
    "positions": "2 cm",
    "leakage": "-40 dB",
    "outliers": 0.02,
    "clipping": "-3 dB",
}


@pytest.fixture(scope="module")
def antenna():
    return simulate.horn(frequency=FREQUENCY, size=[1.0, 0.8], length=2.0)


@pytest.fixture(scope="module")
def scan():
    planes = simulate.plane(frequency=FREQUENCY, size=4, distance=[2, 3])
    return simulate.probe_array(planes, "L").assign_coords(channel=["left", "right", "top"])


@pytest.fixture(scope="module")
def clean(antenna, scan):
    return simulate.measure(antenna, scan).signal


def test_sizes_are_told_apart_by_their_units():
    assert sizes_of("channels", ("10 deg", "8.685889638 dB")) == pytest.approx((1, np.radians(10)))
    assert sizes_of("drift", "0.1 rad") == (None, pytest.approx(0.1))
    assert sizes_of("outliers", "1 %") == pytest.approx((0.01,))
    for name, value in [("drift", "1 m"), ("drift", ("1 dB", "2 dB")), ("clipping", "3 dB"), ("flicker", "-1 dB")]:
        with pytest.raises(xnfft.InputError, match=name):
            sizes_of(name, value)


def test_the_recorded_truth_explains_the_samples(antenna, scan, tmp_path):
    ds = simulate.measure(antenna, scan, faults=EVERY_FAULT, seed=3)
    moved = scan.assign_coords({a: (scan[a] + ds[f"true_shift_{a}"].variable).assign_attrs(units="m") for a in "xyz"})
    field = simulate.measure(antenna, moved).signal.variable
    expected = ds.true_instrument_gain * xr.where(ds.true_outlier, 0.01, 1) * field + ds.true_leakage * abs(field).max()
    ceiling = abs(expected).max().item() * 10 ** (-3 / 20)
    assert ds.true_clipped.any()
    np.testing.assert_allclose(ds.signal, expected * np.minimum(1, ceiling / abs(expected)), atol=1e-9 * ceiling)
    ds.nfft.write(tmp_path / "faulty.nc")
    np.testing.assert_array_equal(xnfft.open_dataset(tmp_path / "faulty.nc").true_outlier, ds.true_outlier)
    assert "true_outlier" not in simulate.measure(antenna, ds)


def test_a_fault_changes_neither_the_noise_nor_another_fault(antenna, scan, clean):
    noisy, both = (simulate.measure(antenna, scan, snr=30, faults=faults) for faults in (None, {"drift": "1 dB"}))
    np.testing.assert_allclose(both.signal - both.true_instrument_gain * clean, noisy.signal - clean, atol=1e-9)
    every = simulate.measure(antenna, scan, faults=EVERY_FAULT | {"drift": "1 dB"})
    np.testing.assert_array_equal(every.true_drift_level, both.true_drift_level)


def test_given_values(antenna, scan, clean):
    timed = scan.assign_coords(time=("position", np.arange(162.0)[::-1], {"units": "min"}))
    faults = {"channels": {"right": ("-20 dB", "90 deg"), "top": -1 + 0j}, "drift": lambda t: t / 6000}
    ratio = simulate.measure(antenna, timed, faults=faults).signal.values / clean.values
    expected = 10 ** (np.arange(162)[::-1, None] / 2000) * np.array([1, 0.1j, -1])
    np.testing.assert_allclose(ratio[0, :, 1], expected)


def test_a_surface_moves_the_true_probe(antenna, scan):
    ds = simulate.measure(antenna, scan, faults={"surfaces": {1: "20 cm"}})
    truth = simulate.probe_array(simulate.plane(frequency=FREQUENCY, size=4, distance=[2, 3.2]), "L")
    np.testing.assert_allclose(ds.signal, simulate.measure(antenna, truth).signal, atol=1e-9)
    np.testing.assert_array_equal(ds.z, scan.z)


def test_shapes(antenna, scan, clean):
    def measured(**faults):
        return simulate.measure(antenna, scan, faults=faults)

    levels = {shape: measured(drift=("1 dB", shape)).true_drift_level.values for shape in ("warm-up", "cycle", "step")}
    assert [level.std() for level in levels.values()] == pytest.approx([1, 1, 1])
    assert (np.diff(levels["warm-up"]) < 0).all()
    assert np.count_nonzero(np.diff(levels["step"])) == 1
    assert np.count_nonzero(np.diff(np.sign(levels["cycle"]))) >= 3
    gap = np.flatnonzero(measured(outliers=(0.05, "gap")).true_outlier.all(["frequency", "polarization", "channel"]))
    assert np.diff(gap).tolist() == [1] * 7
    spikes = measured(outliers=(0.05, "spikes"))
    np.testing.assert_array_equal(abs(spikes.signal) > 3 * abs(clean), spikes.true_outlier)


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"chanels": "1 dB"}, "Did you mean 'channels'"),
        ({"channels": {"bottom": "1 dB"}}, "left, right, top"),
        ({"drift": "cycle"}, "needs a size"),
        ({"drift": np.zeros(5)}, "each of the 162 positions"),
        ({"outliers": (0.1, "spike")}, "Did you mean 'spikes'"),
        ("drift", "must map terms to sizes"),
    ],
)
def test_bad_faults(antenna, scan, faults, message):
    with pytest.raises(xnfft.InputError, match=message):
        simulate.measure(antenna, scan, faults=faults)


def test_surfaces_of_a_scan():
    def kinds(*scans):
        points = read_campaign(simulate.combine(*scans), need_data=False).sampling.positions[::2].round(3)
        found = scan_surfaces(points, np.array([0.1, 0.0, 0.05]))
        assert (np.sum(found.normals * points, axis=1) > 0).all()
        return found.kinds

    assert kinds(simulate.sphere(frequency=FREQUENCY, radius=[2, 3], step=15)) == ("sphere", "sphere")
    side = simulate.cylinder(frequency=FREQUENCY, radius=3, height=4)
    assert kinds(side, simulate.plane(frequency=FREQUENCY, size=4, distance=2.2)) == ("cylinder", "plane")
    flight = np.random.default_rng(0).normal(size=(500, 3)) + np.array([0, 0, 8])
    assert kinds(simulate.trajectory(frequency=FREQUENCY, position=flight)) == ("irregular",)


@pytest.mark.parametrize("scatter", [0.006, 0.008, 0.01, 0.012])
def test_a_shaken_surface_stays_in_one_piece(scatter):
    side = simulate.cylinder(frequency=FREQUENCY, radius=3, height=8)
    points = read_campaign(side, need_data=False).sampling.positions[::2]
    points = points + np.random.default_rng(0).normal(0, scatter, points.shape)
    assert len(scan_surfaces(points, np.zeros(3)).kinds) == 1


SECONDS = np.array([60, 0, 120])
DATES = np.datetime64("2024-05-17T14:30:00") + SECONDS.astype("timedelta64[s]")


def three_positions(**arguments):
    return xnfft.campaign(frequency=1e9, position=np.eye(3), polarization=[1, 0, 0], magnitude=[1, 2, 3], **arguments)


@pytest.mark.parametrize(
    ("values", "attrs", "timed"),
    [
        (DATES, {}, True),
        (DATES.astype(str), {}, True),
        (DATES - DATES[0], {}, True),
        (SECONDS / 60, {"units": "minutes since 2024-05-17"}, True),
        (SECONDS + 5, {}, False),
    ],
)
def test_times(values, attrs, timed):
    campaign = read_campaign(three_positions().assign_coords(time=("position", values, attrs)))
    assert (campaign.times.tolist(), campaign.timed) == (SECONDS.tolist(), timed)


def test_times_as_an_argument_and_by_default():
    for time in (DATES, SECONDS, ["1 min", "0 s", "2 min"]):
        assert read_campaign(three_positions(time=time)).times.tolist() == SECONDS.tolist()
    dated = read_campaign(three_positions().assign_coords(time=DATES[0]))
    assert (dated.times.tolist(), dated.timed) == ([0, 1, 2], False)


@pytest.mark.parametrize(
    ("values", "unit", "message"), [([1, 2, 3], "m", "unit 'm'"), ([1, np.nan, 3], "s", "first at position 1")]
)
def test_a_time_that_cannot_be_used_is_named(values, unit, message):
    with pytest.warns(xnfft.XnfftWarning, match=message):
        assert not read_campaign(three_positions().assign_coords(time=("position", values, {"units": unit}))).timed
