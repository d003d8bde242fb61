import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from physics import ETA, Antenna, C, hertzian, sphere_campaign
from scipy.special import fresnel, j1

from xnfft import InputError, simulate

K = 2 * np.pi
THETA = np.arange(1.0, 180, 7)
SCANS = {
    "plane": lambda **more: simulate.plane(size=(4, 3), distance=[2, 3], normal="-y", **more),
    "cylinder": lambda **more: simulate.cylinder(radius=[2, 3], height=3, **more),
    "sphere": lambda **more: simulate.sphere(radius=2, step=(30, 45), **more),
    "spiral": lambda **more: simulate.fibonacci_sphere(radius=[2, 3], count=40, theta=(20, 100), **more),
    "path": lambda **more: simulate.trajectory(position=[[3, 0, 1], [0, 0, 4], [1, 2, 3]], **more),
}


def vectors(ds, prefix=""):
    """Over (position, polarization, channel, axis)."""
    sizes = {dim: ds.sizes.get(dim, 1) for dim in ("position", "polarization", "channel")}
    return np.stack([ds[prefix + axis].variable.set_dims(sizes).values for axis in "xyz"], -1)


@pytest.fixture(scope="module")
def coherent():
    antenna = simulate.random_antenna(frequency=[C, 1.2 * C], size=(1, 1, 0.5))
    scan = simulate.fibonacci_sphere(frequency=[C, 1.2 * C], radius=3, count=200)
    return simulate.measure(antenna, simulate.probe_array(scan, "L"))


@pytest.mark.parametrize("name", SCANS)
def test_probes_face_the_antenna_with_two_transverse_polarizations(name):
    center = np.array([0.3, -0.2, 0.1])
    scan = SCANS[name](frequency=C, center=center)
    frames = np.concatenate([vectors(scan, "p")[:, :, 0], vectors(scan, "n")[:, :1, 0]], axis=1)
    np.testing.assert_allclose(frames @ frames.mT - np.eye(3), 0, atol=1e-12)
    assert (np.vecdot(vectors(scan, "n"), center - vectors(scan)) > 0).all()


def test_scans_have_the_stated_extent():
    plane = simulate.plane(frequency="10 GHz", size=["300 mm", "100 mm"], distance="9 cm", step="10 mm")
    assert plane.sizes["position"] == 31 * 11
    assert [plane.x.max(), plane.y.min(), plane.z.mean()] == pytest.approx([0.15, -0.05, 0.09])
    cylinder = simulate.cylinder(frequency=C, radius=2, height=3)
    assert cylinder.sizes["position"] == 26 * 7
    np.testing.assert_allclose(np.hypot(cylinder.x, cylinder.y), 2)
    cap = simulate.fibonacci_sphere(frequency=C, radius=2, count=400, theta=(0, 60))
    assert [cap.z.min(), cap.z.mean()] == pytest.approx([1, 1.5], abs=0.01)
    both = simulate.combine(cylinder, cap)
    np.testing.assert_allclose(vectors(both, "p"), np.concatenate([vectors(cylinder, "p"), vectors(cap, "p")]))


@pytest.mark.parametrize(
    ("layout", "shape"), [("pair", (2, 2)), ("L", (2, 3)), ("four", (2, 4)), ("four-mixed", (1, 4))]
)
def test_probe_arrays_are_rigid_and_flat(layout, shape):
    scan = simulate.probe_array(SCANS["spiral"](frequency=C), layout, spacing="70 cm")
    offsets = vectors(scan) - vectors(scan)[:, :, :1]
    assert offsets.shape[1:3] == shape
    np.testing.assert_allclose(np.linalg.norm(offsets[:, :, 1], axis=-1), 0.7)
    np.testing.assert_allclose(np.vecdot(offsets, vectors(scan, "n")), 0, atol=1e-12)


@pytest.mark.parametrize("name", SCANS)
def test_samples_are_the_textbook_field(name):
    position, direction, feeds = [[0.2, 0, 0.1], [-0.3, 0.4, 0]], np.array([[1, 0, 0], [0, 0.6, 0.8]]), [1, 2j]
    antenna = simulate.dipole_array(frequency=[0.8 * C, C], position=position, direction=direction, excitation=feeds)
    ds = simulate.measure(antenna, simulate.probe_array(SCANS[name](frequency=C), "L"))
    field = sum(hertzian(vectors(ds), p, d * i, K)[0] for p, d, i in zip(position, direction, feeds, strict=True))
    np.testing.assert_allclose(ds.signal[0], np.sum(field * vectors(ds, "p"), -1), atol=1e-6 * abs(field).max())


def test_half_wave_dipole():
    pattern = simulate.dipole_array(frequency=C, position=[0, 0, 0], length=0.5).nfft.far_field(THETA, 0)
    t = np.radians(THETA)
    expected = 1j * ETA / (2 * np.pi) * np.cos(np.pi / 2 * np.cos(t)) / np.sin(t)
    np.testing.assert_allclose(pattern.e_theta.squeeze(), expected, rtol=1e-5)


def test_apertures_follow_their_closed_forms():
    t = np.radians(THETA)
    huygens = 1j * K / (4 * np.pi) * (1 + np.cos(t))
    steered = simulate.aperture(frequency=C, size=(4, 2), polarization="x", steer=(20, 0)).nfft.far_field(THETA, 0)
    expected = huygens * 8 * np.sinc(4 * (np.sin(t) - np.sin(np.radians(20))))
    np.testing.assert_allclose(steered.e_theta.squeeze(), expected, atol=1e-4)
    disc = simulate.aperture(frequency=C, size=5).nfft.far_field(THETA, 90)
    expected = huygens * np.pi * 2.5**2 * 2 * j1(K * 2.5 * np.sin(t)) / (K * 2.5 * np.sin(t))
    np.testing.assert_allclose(disc.e_theta.squeeze(), expected, atol=1e-4)
    right = simulate.aperture(frequency=C, size=2, taper="cosine", polarization="rhcp").nfft.far_field(0, 0)
    assert (right.e_phi / right.e_theta).item() == pytest.approx(-1j)


def test_horn_has_the_fresnel_integral_of_its_flare():
    sine, cosine = fresnel(3 / np.sqrt(2 * 6))
    expected = 1j * K / (2 * np.pi) * (2 * 4 / np.pi) * np.sqrt(2 * 6) * (cosine - 1j * sine)
    on_axis = simulate.horn(frequency=C, size=(4, 3), length=(1e9, 6)).nfft.far_field(0, 90)
    assert on_axis.e_theta.item() == pytest.approx(expected, rel=1e-5)


def test_a_retrieved_solution_is_an_antenna():
    antenna = Antenna()
    ds = simulate.measure(sphere_campaign(antenna, channels=1).nfft.retrieve(), SCANS["cylinder"](frequency=C))
    truth = np.sum(antenna.near(vectors(ds))[0] * vectors(ds, "p"), -1)
    np.testing.assert_allclose(ds.signal[0], truth, atol=3e-3 * abs(truth).max())
    np.testing.assert_allclose(ds.aut_center, antenna.center)


def test_noise_and_position_errors_have_the_stated_size():
    antenna = simulate.dipole_array(frequency=[C, 2 * C], position=[0, 0, 0])
    scan = simulate.fibonacci_sphere(frequency=[C, 2 * C], radius=50, count=3000)
    clean, noisy = (simulate.measure(antenna, scan, snr=snr).signal.values for snr in (None, "40 dB"))
    np.testing.assert_allclose(abs(clean).max((1, 2, 3)) / (noisy - clean).std((1, 2, 3)), 100, rtol=0.03)
    moved = simulate.measure(antenna, scan, position_error="5 mm", seed=1)
    assert np.angle(moved.signal.values[0, :, 0] / clean[0, :, 0]).std() == pytest.approx(K * 0.005, rel=0.05)
    xr.testing.assert_identical(moved.x, scan.x)
    xr.testing.assert_identical(moved, simulate.measure(antenna, scan, position_error="5 mm", seed=1))


@pytest.mark.parametrize("dims", ["channel", "polarization channel", "frequency", "frequency channel"])
def test_reduction_keeps_phases_within_groups_only(coherent, dims):
    turns = coherent.nfft.reduce_coherence(dims).signal / coherent.signal
    np.testing.assert_allclose(abs(turns.mean(dims.split())), 1)
    for other in set(turns.dims) - set(dims.split()):
        assert abs(turns.mean(other)).mean() < 0.8


def test_moving_reference_gives_a_phase_to_each_region_and_frequency(coherent):
    regions = np.where(coherent.z[:, 0] > 0, "upper", "lower")
    reduced = coherent.nfft.reduce_coherence(groups=regions)
    turns = (reduced.signal / coherent.signal).groupby(reduced.coherence_group).mean()
    np.testing.assert_allclose(abs(turns), np.ones(4))
    assert np.unique(turns.round(6)).size == 4


def test_reduction_keeps_levels_units_and_the_time_convention(coherent):
    level = (20 * np.log10(abs(coherent.signal))).assign_attrs(units="dB")
    phase = level.copy(data=-np.angle(coherent.signal)).assign_attrs(units="radian")
    ds = coherent.drop_vars("signal").assign(magnitude=level, phase=phase).assign_attrs(time_convention="-jwt")
    reduced = ds.nfft.reduce_coherence("channel")
    xr.testing.assert_identical(reduced.magnitude, ds.magnitude)
    np.testing.assert_allclose(abs(np.exp(1j * (np.radians(reduced.phase) + phase)).mean("channel")), 1)
    magnitudes = coherent.pint.quantify().isel(frequency=0).nfft.reduce_coherence("none")
    np.testing.assert_allclose(magnitudes.magnitude.data.m_as("V/m")[0], abs(coherent.signal[0]))


def test_a_planned_coherence_is_measured(coherent):
    antenna, scan = simulate.horn(frequency=C, size=1, length=2), SCANS["sphere"](frequency=C)
    assert list(simulate.measure(antenna, scan.nfft.reduce_coherence("none")).data_vars) == ["magnitude"]
    turns = simulate.measure(antenna, scan.nfft.reduce_coherence("position")).signal
    turns = (turns * simulate.measure(antenna, scan).signal.conj()).sum("position").values.ravel()
    assert abs(np.angle(turns[0] / turns[1])) > 0.01


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda ds: ds.nfft.reduce_coherence("channel").nfft.reduce_coherence("position"), "only be taken away"),
        (lambda ds: ds.nfft.reduce_coherence("chanel"), "Did you mean 'channel'"),
        (lambda ds: ds.nfft.reduce_coherence(groups=[1, 2]), "200 positions"),
        (lambda ds: simulate.measure(ds, ds), "must be a solution"),
        (lambda ds: simulate.measure(simulate.horn(frequency=C, size=1, length=2), ds), "antenna does not"),
        (lambda ds: simulate.probe_array(ds, "L"), "planned scan"),
        (lambda ds: simulate.plane(frequency=C, size="1 GHz", distance=1), "size has the unit"),
        (lambda ds: simulate.trajectory(frequency=C, position=[0, 0, 1], polarization=[0, 0, 1]), "along the bore"),
    ],
)
def test_bad_input_is_refused(coherent, call, words):
    with pytest.raises(InputError, match=words):
        call(coherent)
