"""Faults are put into textbook fields by hand here, and not by the product's own simulation."""

import numpy as np
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna, codes, sphere_campaign
from scipy import sparse

import xnfft
from xnfft import simulate
from xnfft._instrument.terms.clipping import is_sharp
from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.calibration import rounds, search
from xnfft._solvers.freedoms import Freedoms
from xnfft._solvers.groups import Groups

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::xnfft.UnreliableWarning")
ANTENNA = Antenna(seed=3, size=(0.5, 0.4, 0.3))
COUNT = 110
TIME = np.linspace(0, 1, COUNT)[:, None, None]


def scan(coherent_dims="polarization channel", **options):
    return sphere_campaign(ANTENNA, coherent_dims, **{"count": COUNT, "snr": 65} | options)


def changed(ds, change):
    """With the complex samples passed through a function."""
    samples = change(ds.magnitude.values * np.exp(1j * np.radians(ds.phase.values if "phase" in ds else 0)))
    ds = ds.assign(magnitude=ds.magnitude.copy(data=abs(samples)))
    return ds.assign(phase=ds.phase.copy(data=np.angle(samples, deg=True))) if "phase" in ds else ds


def gain(level, phase=0):
    return 10 ** (np.asarray(level) / 20) * np.exp(1j * np.radians(phase))


def solved(ds, terms, limit=-50, **options):
    solution = ds.nfft.retrieve(prior="white", **options)
    assert solution.calibrated.item() == terms
    assert solution.reliable.item()
    assert ANTENNA.deviation(solution) < min(limit, solution.error_estimate.item() + 6)
    return solution


@pytest.mark.parametrize("coherent_dims", [None, "channel"])
def test_a_clean_scan_is_left_as_it_is(coherent_dims):
    ds = scan(coherent_dims)
    solution = solved(ds, "")
    np.testing.assert_allclose(solution.signal, ds.nfft.retrieve(calibrate=False, prior="white").signal, rtol=1e-9)
    assert (solution.instrument_gain == 1).all() and not solution.outlier.any()
    assert solution.channel_level.isnull().all()


@pytest.mark.parametrize("phases", [(6, -9, 3), (170, -60, 40)])
def test_channels_are_found_and_named_by_their_labels(phases):
    levels, ds = np.array([0.5, -0.1, -0.4]), scan().assign_coords(channel=["left", "right", "top"])
    ds = changed(ds, lambda b: b * gain(levels, phases))
    solution = solved(ds, "channels", limit=-40)
    np.testing.assert_allclose(solution.channel_level[0], levels, atol=0.02)
    found = solution.instrument_gain.values[0, 0, 0] / gain(levels, phases)
    errors = np.angle(found * found.mean().conj(), deg=True)
    assert np.all(abs(errors) < 4 * solution.channel_phase_uncertainty.values[0] + 0.01)
    assert codes(solution, "corrected") == {"channel_level", "channel_phase"}
    assert "'left'" in solution.reason.item()
    assert ANTENNA.deviation(ds.nfft.retrieve(calibrate=False, prior="white")) > -20


def test_channels_that_differ_in_level_are_not_taken_to_agree_in_phase():
    solution = solved(changed(scan(), lambda b: b * gain([0.5, -0.1, -0.4])), "channels", limit=-40)
    assert np.all(abs(solution.channel_phase) < 4 * solution.channel_phase_uncertainty)


@pytest.mark.parametrize("unwinding", [True, False])
def test_a_field_that_winds_round_a_cylinder_is_unwound(monkeypatch, unwinding):
    """The channels' phases differ by just one winding, and the search starts from equal ones."""
    scan = simulate.probe_array(
        simulate.cylinder(frequency=FREQUENCY, radius=2.5, height=6, step=0.8), "L", spacing=0.8
    )
    front = np.array([(0.0, y, z) for y in (-0.6, 0, 0.6) for z in (-0.6, 0, 0.6)])
    places, feeds = np.vstack([front, front - (0.25, 0, 0)]), np.repeat([1, 0.8j], 9)
    antenna = simulate.dipole_array(frequency=FREQUENCY, position=places, direction=(0, 0.15, 1), excitation=feeds)
    azimuths = np.degrees(np.arctan2(scan.y, scan.x).isel(position=0).values)
    ds, phases = simulate.measure(antenna, scan, snr=50), azimuths - azimuths.mean()
    ds["signal"] = ds.signal.copy(data=ds.signal.values * gain([0.3, 0, -0.3], phases))
    ds = ds.nfft.reduce_coherence("channel")
    monkeypatch.setattr(search, "phase_start", lambda *_: np.ones(3, complex))
    if not unwinding:
        monkeypatch.setattr(search, "unwound", lambda state, _: (state, []))
    error = np.abs(ds.nfft.retrieve(prior="white").channel_phase.values[0] - phases).max()
    assert error < 1 if unwinding else error > 5


def test_a_port_gain_is_found_on_a_sphere():
    solution = solved(changed(scan(None), lambda b: b * gain([[0.5], [-0.5]], [[2], [-2]])), "polarizations")
    np.testing.assert_allclose(solution.polarization_level[0], [0.5, -0.5], atol=0.01)
    np.testing.assert_allclose(solution.polarization_phase[0], [2, -2], atol=0.1)


@pytest.mark.parametrize("level", [np.exp(-3 * TIME), 0.4 * np.sin(25 * TIME), 0.6 * (TIME > 0.6)])
def test_drift_of_any_shape_follows_the_time_coordinate(level):
    order = np.random.default_rng(0).permutation(COUNT)
    ds = changed(scan(), lambda b: b * gain(level)).assign_coords(time=("position", 600 * TIME.ravel(), {"units": "s"}))
    found = solved(ds.isel(position=order), "drift").drift_level.values[0] - level.ravel()[order]
    assert found.std() < 0.02


def test_a_drifting_phase_and_a_leak_are_taken_out_of_coherent_samples():
    ds = changed(scan(None), lambda b: b * gain(0, 15 * TIME**2) + 0.01j * abs(b).max())
    solution = solved(ds, "drift leakage")
    assert np.ptp(solution.drift_phase.values) == pytest.approx(15, abs=1)
    assert solution.leakage_level.item() == pytest.approx(-40, abs=0.5)


def test_the_level_of_a_second_plane_is_not_taken_for_drift():
    antenna = simulate.random_antenna(frequency=FREQUENCY, size=(0.7, 0.6, 0.3), count=8, seed=1)
    planes = simulate.plane(frequency=FREQUENCY, size=6, distance=[1.3, 2.6], step=0.45).nfft.reduce_coherence("none")
    ds = simulate.measure(antenna, planes, snr=65, seed=1, faults={"surfaces": {1: "0.4 dB"}})
    solution = ds.nfft.retrieve(prior="white")
    assert solution.calibrated.item() == "surfaces"
    assert solution.surface_level.values[0, -1] == pytest.approx(0.4, abs=0.03)


def test_a_surface_that_lies_further_out_is_moved():
    ds = scan("channel", radii=(2, 3.15), count=60)
    outer = xr.DataArray(np.arange(120) >= 60, dims="position")
    for axis in "xyz":
        inward = ds[axis].isel(channel=0, drop=True) * outer * 0.15 / 3.15
        ds = ds.assign_coords({axis: (ds[axis] - inward).assign_attrs(units="m")})
    solution = solved(ds, "surfaces", limit=-45)
    np.testing.assert_allclose(solution.surface_shift[0], 0.15 * outer, atol=0.005)
    (found,) = solution.nfft.findings().query("code == 'surface_shift'").itertuples()
    assert (found.size, found.unit) == (pytest.approx(0.15, abs=0.005), "m")
    assert "position 60" in found.text and "further" in found.text


def test_the_sizes_of_flicker_and_position_errors_are_learned():
    rng = np.random.default_rng(1)
    ds = changed(scan(), lambda b: b * gain(rng.normal(0, 0.3, TIME.shape)))
    errors = {axis: xr.DataArray(rng.normal(0, 0.02, COUNT), dims="position") for axis in "xyz"}
    ds = ds.assign_coords({axis: (ds[axis] + error).assign_attrs(units="m") for axis, error in errors.items()})
    solution = solved(ds, "positions flicker", limit=-35)
    assert solution.flicker_level.item() == pytest.approx(0.3, rel=0.25)
    assert solution.position_error.item() == pytest.approx(0.02, rel=0.25)


def test_a_gap_and_a_spike_are_left_out():
    factors = np.ones((1, COUNT, 2, 3))
    factors[:, 40:44], factors[0, 77, 1, 2] = 0.01, 5
    solution = solved(changed(scan(), lambda b: b * factors), "outliers")
    np.testing.assert_array_equal(solution.outlier, factors != 1)


def test_clipped_magnitudes_are_lower_bounds():
    ds = scan("", channels=1, radii=(1.2, 2.5), count=170)
    ceiling = 0.75 * ds.magnitude.max().item()
    solution = solved(changed(ds, lambda b: np.minimum(abs(b), ceiling)), "clipping", limit=-40)
    assert solution.clipping_level.item() == pytest.approx(20 * np.log10(0.75), abs=0.1)
    assert not (solution.outlier & (ds.magnitude < ceiling)).any()


def test_a_sharp_ceiling_is_found_where_a_noisy_fit_follows_it():
    ds = scan(None, channels=1, snr=30)
    ceiling = np.sort(ds.magnitude.values, axis=None)[-7]
    solution = changed(ds, lambda b: b / np.maximum(abs(b) / ceiling, 1)).nfft.retrieve()
    assert solution.calibrated.item() == "clipping"
    assert not (solution.outlier & (ds.magnitude < ceiling)).any()


@pytest.mark.parametrize("seed", range(20))
def test_rounding_and_symmetry_make_no_sharp_ceiling(seed):
    rng = np.random.default_rng(seed)
    levels = -rng.uniform(3, 60) * rng.random(int(10 ** rng.uniform(2, 4)))
    assert is_sharp(10 ** (np.minimum(levels, np.sort(levels)[-5]) / 20))
    for own in (levels.round(1), levels.round(2), levels.repeat(4), levels[:5].repeat(720)):
        assert not is_sharp(10 ** (own / 20))


def test_rows_that_were_written_twice_are_no_ceiling():
    ds = scan(None, channels=1)
    top = int(ds.magnitude.max(["frequency", "polarization", "channel"]).argmax("position"))
    assert ds.isel(position=[*range(COUNT), *[top] * 5]).nfft.retrieve().calibrated.item() == ""


def test_the_ring_of_a_dipole_is_no_ceiling():
    antenna = xnfft.simulate.dipole_array(frequency=FREQUENCY, position=[[0, 0, 0]], direction=[0, 0, 1])
    grid = xnfft.simulate.sphere(frequency=FREQUENCY, radius=2, step=18, aut_size=[0.3, 0.3, 0.3])
    assert xnfft.simulate.measure(antenna, grid, snr=70).nfft.retrieve().calibrated.item() == ""


def test_coherent_tones_have_channels_of_their_own_and_share_their_dropouts():
    factors = gain([[0.3, 0, -0.3], [-0.2, 0.4, -0.2]])[:, None, None] * np.where(TIME[30] == TIME, 0.01, 1)
    ds = changed(
        scan("frequency polarization channel", frequency=FREQUENCY * np.array([0.7, 1])), lambda b: b * factors
    )
    solution = ds.nfft.retrieve(prior="white")
    assert solution.calibrated.values.tolist() == ["channels outliers"] * 2
    np.testing.assert_allclose(solution.channel_level, [[0.3, 0, -0.3], [-0.2, 0.4, -0.2]], atol=0.02)
    assert ANTENNA.deviation(solution) < -45


def test_an_echo_is_not_taken_for_errors_of_the_instrument():
    echo, clean = Antenna(seed=5, center=(0.3, 1.6, 0.2), count=1), scan(None, count=250, channels=1)
    scattered = sphere_campaign(echo, count=250, channels=1)
    added = scattered.magnitude.values * np.exp(1j * np.radians(scattered.phase.values))
    solution = changed(clean, lambda b: b + 0.05 * added).nfft.retrieve()
    assert solution.calibrated.item() == ""
    assert ANTENNA.deviation(solution) < solution.error_estimate.item() + 10


def plane():
    antenna = xnfft.simulate.aperture(frequency=FREQUENCY, size=(1, 0.8), polarization="x")
    grid = xnfft.simulate.plane(frequency=FREQUENCY, size=6, distance=2, step=0.5, aut_size=[1, 0.8, 0])
    return xnfft.simulate.measure(antenna, grid, snr=60)


def test_what_a_plane_cannot_show_is_assumed_and_a_stated_size_counts():
    ds = plane()
    plain, stated = ds.nfft.retrieve(), ds.nfft.retrieve(calibrate={"surfaces": "10 cm", "polarizations": "1 dB"})
    assert "polarizations" in plain.assumed.item().split() and plain.calibrated.item() == ""
    assert {"polarizations", "surface_tilt", "probe_roll"} <= codes(plain, "assumed")
    assert stated.error_estimate > plain.error_estimate + 6
    assert stated.error_by_cause.idxmax("cause").item() == "instrument"
    # The antenna has one polarization, which a prior on the sources would take for unequal ports.
    assert (abs(stated.polarization_level) < 3 * stated.polarization_level_uncertainty).all()


def test_a_calibration_that_runs_out_of_rounds_still_gets_its_verdict(monkeypatch):
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 1)
    solution = changed(scan(None), lambda b: b * gain(TIME)).nfft.retrieve()
    assert "drift" in solution.calibrated.item()
    assert ANTENNA.deviation(solution) < solution.error_estimate.item() + 6


def test_named_terms_are_the_only_ones():
    ds = changed(scan(), lambda b: b * gain([0.5, 0, -0.5]) * gain(0.3 * TIME))
    assert ds.nfft.retrieve(calibrate="channels", prior="white").calibrated.item() == "channels"
    # So small a drift shows less than the least discrepancy, and is corrected only in part.
    solved(ds, "channels drift", limit=-40, calibrate=["drift", "channels"], noise_level=-65)


@pytest.mark.parametrize(
    ("calibrate", "message"),
    [
        ("chanels", "channels"),
        (3, "calibrate must be"),
        ({"positions": "2 dB"}, "a length"),
        ({"drift": -1}, "negative"),
    ],
)
def test_a_bad_calibrate_is_refused(calibrate, message):
    with pytest.raises(xnfft.InputError, match=message):
        scan(count=10).nfft.retrieve(calibrate=calibrate)


def test_a_term_that_cannot_apply_is_reported():
    with pytest.warns(xnfft.XnfftWarning, match="calibrate names channels"):
        scan(None, channels=1).nfft.retrieve(calibrate="channels")
    with pytest.raises(xnfft.InputError, match="refine=True"):
        scan(count=10).nfft.retrieve("linearized", calibrate="channels", refine=False)


@pytest.mark.parametrize(
    ("slip", "code"),
    [
        (lambda b: b[:, :, ::-1], "slip_swapped"),
        (lambda b: b * abs(b), "slip_doubled"),
        (lambda b: b / np.sqrt(abs(b)), "slip_halved"),
        (lambda b: b.conj(), "slip_conjugated"),
        (lambda b: abs(b) * np.exp(1j * np.radians(np.angle(b))), "slip_radians"),
    ],
)
def test_slips_are_named_and_not_mended(slip, code):
    solution = changed(scan(count=70), slip).nfft.retrieve(prior="white")
    assert not solution.reliable.item()
    first = solution.nfft.findings().iloc[0]
    assert first.code == code and solution.reason.item() == f"Not reliable. {first.text}"


def test_degrees_that_are_called_radians_are_named():
    ds = scan(None, channels=1)
    assert "slip_degrees" in codes(ds.assign(phase=ds.phase.assign_attrs(units="radian")).nfft.retrieve())


def test_samples_that_the_model_cannot_explain_point_to_units_and_frequency():
    ds = scan(None, channels=1, count=300)
    noise = complex_normal(np.random.default_rng(0), *ds.magnitude.shape)
    reason = changed(ds, lambda b: noise).nfft.retrieve().reason.item()
    assert all(word in reason for word in ("explains little", "units", "frequency", "aut_center"))


@pytest.mark.parametrize("seed", range(4))
def test_the_freedoms_take_up_what_least_squares_does(seed):
    rng, placements = np.random.default_rng(seed), np.arange(24) // 4
    groups = Groups(*[(placements, 6), (np.arange(24), 24), (np.arange(24) % 2, 2), (placements // 3, 2)][seed])
    signal, weights = 100 + 20 * complex_normal(rng, 24), np.where(rng.random(24) < 0.2, 0.3, 1.0)
    local = np.hstack([complex_normal(rng, 24, 1) * (placements[:, None] == np.arange(6)) for _ in range(2)])
    freedoms = Freedoms(signal, groups, weights, sparse.csc_array(local))

    columns = np.hstack([local, 1j * signal[:, None] * (groups.labels[:, None] == np.arange(groups.count))])
    real = np.ascontiguousarray(columns.T).view(float).T
    weighted = np.repeat(weights, 2)[:, None] * real
    curvature = real.T @ weighted + np.diag([0.5] * 12 + [0] * groups.count)
    expected = np.diag(np.repeat(weights, 2)) - weighted @ np.linalg.solve(curvature, weighted.T)
    left = np.eye(48) - np.ascontiguousarray(freedoms.absorbed(np.eye(48).view(complex))).view(float)
    np.testing.assert_allclose(left, expected, atol=1e-8)
    noise = np.ascontiguousarray(freedoms.noise(rng, 20_000)).view(float)
    np.testing.assert_allclose(noise.T @ noise / 10_000, expected, atol=0.05)
