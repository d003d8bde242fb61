"""The classical transforms, against the closed forms of current elements and in absolute level."""

import numpy as np
import pytest
import xarray as xr
from physics import ETA, FREQUENCY, Antenna, frame
from pytest import approx

import xnfft

pytestmark = pytest.mark.filterwarnings("ignore::xnfft.UnreliableWarning", "ignore:.*of the power lies outside")
SMALL = Antenna(size=(1.2, 1, 0.8))
# It has no symmetry, so it reads every order of wave.
PROBE = {
    "position": np.array([(0.15, 0.05, 0), (-0.2, 0, -0.1), (0, -0.15, 0.05)]),
    "electric": np.array([(0.5, 0.1j, 0), (0.3j, 0, 0.05), (0.3, -0.05, 0)]),
    "magnetic": np.array([(0, -0.3, 0), (0.05, -0.2, 0), (0, 0, 0.05j)]),
}


def beam(turn=None):
    """An off-centre, squinted, elliptically polarized array about +z, whose field falls quickly off its axis."""
    antenna, line = Antenna(), np.arange(-5, 6) * 0.4
    places = np.array([(x, y, 0) for x in line for y in line])
    feeds = np.exp(-np.sum(places**2, axis=1) / 0.75 - 2j * np.pi * places @ (0.1, -0.06, 0))
    turn = np.eye(3) if turn is None else np.array(turn, float)
    antenna.center, antenna.size = turn @ (0.3, -0.2, 0.1), abs(turn @ (4, 4, 0))
    antenna.positions, antenna.moments = antenna.center + places @ turn.T, np.outer(feeds, turn @ (1e-3, 5e-4j, 0))
    return antenna


BEAM, SIDEWAYS = beam(), beam([(0, 0, 1), (1, 0, 0), (0, 1, 0)])


def plane(step=0.5, half=7, height=2.5):
    x, y = (own.ravel() for own in np.meshgrid(*2 * [np.arange(-half, half + 0.01, step)]))
    return np.column_stack([x, y, 0 * x + height]), np.tile(np.eye(3), (x.size, 1, 1))


def cylinder(half=7, phi=range(0, 360, 9)):
    z, phi = (own.ravel() for own in np.meshgrid(np.arange(-half, half + 0.01, 0.5), np.radians(phi)))
    radial, *tangents = frame(np.pi / 2, phi)
    return 3.2 * radial + np.outer(z, (0, 0, 1)), np.stack([*tangents, radial], axis=1)


def sphere(theta=range(0, 181, 10), phi=range(0, 360, 10)):
    radial, *tangents = frame(*(np.radians(own).ravel() for own in np.meshgrid(theta, phi)))
    return 3 * radial, np.stack([*tangents, radial], axis=1)


def measured(antenna, scan, probe=None, frequency=FREQUENCY, box=True, snr=np.inf):
    points, frames = scan
    ports, looks = frames[:, :2], -frames[:, 2:]
    axes = np.stack([ports, np.cross(looks, ports), np.broadcast_to(looks, ports.shape)], axis=2)
    probe = probe or {"position": np.zeros((1, 3)), "electric": np.eye(3)[:1], "magnetic": np.zeros((1, 3))}
    signal = []
    for own in np.atleast_1d(frequency):
        e, h = antenna.near(points[:, None, None] + probe["position"] @ axes, own)
        signal.append(np.sum(e * (probe["electric"] @ axes) + ETA * h * (probe["magnetic"] @ axes), axis=(2, 3)))
    noise = np.random.default_rng(0).normal(size=(*np.shape(signal), 2)).view(complex)[..., 0] / 2**0.5
    signal = signal + noise * np.abs(signal).max() * 10 ** (-snr / 20)
    metres, dims = {"units": "m"}, ("position", "polarization")
    coords = {"frequency": ("frequency", np.atleast_1d(frequency), {"units": "Hz"})}
    for index, axis in enumerate("xyz"):
        coords |= {axis: ("position", points[:, index], metres), f"p{axis}": (dims, ports[..., index])}
        coords[f"n{axis}"] = ("position", looks[:, 0, index])
    if box:
        coords |= {"aut_size": ("axis", antenna.size, metres), "aut_center": ("axis", antenna.center, metres)}
    return xr.Dataset({"signal": (("frequency", *dims), signal, {"units": "V/m"})}, coords)


def classical(ds, **arguments):
    return ds.nfft.retrieve(method="classical", **arguments)


def error(antenna, solution):
    return antenna.deviation(solution, fit_scale=False)


def turned(scan, matrix):
    return tuple(own @ np.transpose(matrix) for own in scan)


CASES = {"plane": (BEAM, plane(), -55), "cylinder": (SIDEWAYS, cylinder(), -55), "sphere": (SMALL, sphere(), -90)}


@pytest.mark.parametrize("probe", [None, PROBE], ids=["ideal", "probe"])
@pytest.mark.parametrize("box", [True, False], ids=["box", "no box"])
@pytest.mark.parametrize("name", CASES)
def test_level_phase_and_polarization(name, box, probe):
    antenna, scan, limit = CASES[name]
    ds = measured(antenna, scan, probe, box=box)
    solution = classical(ds, probe=probe and xnfft.DipoleProbe(**probe))
    assert error(antenna, solution) < limit + 5 * bool(probe) and solution.reliable.item()
    assert solution.nfft.far_field(range(0, 181, 6), range(0, 360, 6)).valid.mean() > 0.25
    assert solution.residual < -40 and not solution.calibrated.item() and solution.signal.notnull().all()
    assert probe is None or error(antenna, classical(ds)) > -20


@pytest.mark.parametrize(
    "matrix", [[(0, 0, 1), (1, 0, 0), (0, 1, 0)], [(1, 0, 0), (0, 0, 1), (0, -1, 0)], np.diag([1, -1, -1])]
)
@pytest.mark.parametrize("name", CASES)
def test_any_axis_and_side_and_order(name, matrix):
    antenna = {
        "plane": beam(matrix),
        "cylinder": beam(np.array(matrix) @ [(0, 0, 1), (1, 0, 0), (0, 1, 0)]),
        "sphere": SMALL,
    }[name]
    ds = measured(antenna, turned(CASES[name][1], matrix), box=False).drop_vars(["nx", "ny", "nz"])
    ds = ds.isel(position=np.random.default_rng(0).permutation(ds.sizes["position"]), polarization=[1, 0])
    assert error(antenna, classical(ds)) < CASES[name][2]


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (range(-180, 180, 10), range(0, 180, 10)),
        (range(-180, 181, 10), range(0, 181, 10)),
        (range(5, 180, 10), range(3, 364, 10)),
        (range(0, 181, 12), range(0, 360, 8)),
    ],
)
def test_every_way_of_covering_a_sphere(theta, phi):
    points, frames = sphere(theta, phi)
    assert error(SMALL, classical(measured(SMALL, (np.add(points, (0.3, 0, -0.2)), frames)))) < -80


def test_single_poles():
    points, frames = sphere()
    once = (abs(points[:, 2]) < 2.999) | (np.arange(len(points)) < 19)
    solution = classical(measured(SMALL, (points[once], frames[once])))
    assert error(SMALL, solution) < -90 and solution.residual < -90


def without_some(scan):
    return tuple(own[np.random.default_rng(1).random(len(own)) > 0.01] for own in scan)


@pytest.mark.parametrize(
    ("antenna", "scan", "snr"),
    [
        (BEAM, plane(), 35),
        (BEAM, plane(half=3.5, height=6), np.inf),
        (BEAM, plane(step=0.6), 45),
        (BEAM, without_some(plane()), np.inf),
        (SMALL, plane(), np.inf),
        (SIDEWAYS, cylinder(), 35),
        (SMALL, cylinder(phi=range(-90, 91, 9)), np.inf),
        (SMALL, cylinder(half=4), np.inf),
        (SMALL, sphere(), 35),
        (SMALL, sphere(range(0, 131, 10)), np.inf),
        (SMALL, sphere(range(0, 181, 30), range(0, 360, 30)), np.inf),
        (SMALL, without_some(sphere()), np.inf),
    ],
)
def test_the_estimate_follows_noise_truncation_gaps_and_coarse_steps(antenna, scan, snr):
    solution = classical(measured(antenna, scan, snr=snr))
    assert -6 < solution.error_estimate.item() - error(antenna, solution) < 12
    assert solution.reliable.item() == (solution.error_estimate.item() <= -25)


def test_the_estimate_covers_grazing_angles():
    solution = classical(measured(SMALL, plane(step=0.4, half=12, height=1.5)))
    assert -6 < solution.error_estimate.item() - error(SMALL, solution) < 12


def test_the_axis_of_a_slender_cylinder_is_not_valid():
    points, frames = cylinder(half=10)
    pattern = classical(measured(SMALL, (points * (0.5, 0.5, 1), frames))).nfft.far_field([3, 90, 177], 0)
    assert pattern.valid.values.ravel().tolist() == [False, True, False]


def test_a_hemisphere_is_valid_on_its_pole():
    solution = classical(measured(SMALL, sphere(range(0, 91, 10))))
    assert solution.nfft.far_field([0, 100], 0).valid.values.ravel().tolist() == [True, False]


def test_a_sector_that_holds_the_beam_will_do():
    solution = classical(measured(SIDEWAYS, cylinder(phi=range(-54, 55, 9))))
    assert error(SIDEWAYS, solution) < min(solution.error_estimate.item(), -45) and solution.reliable.item()


def test_positions_that_are_a_little_off_their_grid_widen_the_estimate():
    points, frames = plane()
    points = points + np.outer(0.02 * np.sin(points[:, 0]), (0, 0, 1))
    solution = classical(measured(BEAM, (points, frames)))
    assert (
        solution.error_estimate.item() == approx(error(BEAM, solution), abs=3)
        and "off their grid" in solution.reason.item()
    )


def test_coarse_steps_narrow_the_valid_region_and_leave_no_grating_lobe():
    solution = classical(measured(BEAM, plane(step=0.7)))
    pattern = solution.nfft.far_field([20, 35], [0, 90])
    assert pattern.valid.values[0].tolist() == [[True, True], [False, False]]
    fine = classical(measured(BEAM, plane())).nfft.figures()
    assert solution.nfft.figures().directivity == approx(fine.directivity.item(), abs=0.05)
    assert "no valid region" in classical(measured(BEAM, plane(step=1.75))).reason.item()


@pytest.mark.parametrize("name", CASES)
def test_one_polarization_is_reliable_in_that_alone(name):
    antenna = Antenna(count=2)
    antenna.moments = np.outer((1e-3, 1e-3j), (0, 0, 1))
    antenna, port = {"plane": (BEAM, 0), "cylinder": (SIDEWAYS, 0), "sphere": (antenna, 0)}[name]
    solution = classical(measured(antenna, CASES[name][1]).isel(polarization=[port]), tolerance=-20)
    assert solution.copolar_reliable.item() and not solution.reliable.item()
    theta, phi = np.array([8.0, 85]), np.array([0.0])
    pattern, truth = solution.nfft.far_field(theta, phi), antenna.far(theta, phi)[0]
    assert abs(pattern.e_theta.values[0] - truth)[pattern.valid.values[0]].max() < abs(truth).max() * 10 ** (
        (solution.copolar_error_estimate.item() + 6) / 20
    )
    assert np.isnan(solution.nfft.figures().cross_polar_level)


def test_a_batch_of_sweeps_with_gains_and_chunks():
    ds = measured(SMALL, sphere(), frequency=FREQUENCY * np.array([0.7, 1.1, 0.9]))
    gains = xr.DataArray([1, 0.5j], dims="polarization")
    both = ds.assign(signal=(ds.signal * gains * xr.DataArray([1, -2], dims="beam")).assign_attrs(units="V/m"))
    solution = classical(both.chunk(frequency=1), gains=gains)
    assert error(SMALL, solution.isel(beam=0)) < -80
    assert solution.coefficients.isel(beam=1).values == approx(-2 * solution.coefficients.values[0], nan_ok=True)


def test_a_scan_of_the_magnetic_field():
    probe = {"position": np.zeros((1, 3)), "electric": np.zeros((1, 3)), "magnetic": np.eye(3)[:1] / ETA}
    for antenna, scan, limit in CASES.values():
        ds = measured(antenna, scan, probe)
        ds.signal.attrs["units"] = "A/m"
        pattern, truth = classical(ds).nfft.far_field([10, 88], 0), antenna.far(np.array([10, 88]), np.zeros(1))
        assert abs(pattern.e_theta.values[0] - truth[0])[pattern.valid[0]].max() < abs(truth).max() * 10 ** (
            limit / 20 + 0.5
        )


@pytest.mark.parametrize("name", CASES)
def test_it_is_an_ordinary_solution(name, tmp_path):
    antenna, scan, _ = CASES[name]
    classical(measured(antenna, scan, box=False, snr=60)).nfft.write(tmp_path / "solution.nc")
    solution = xnfft.open_dataset(tmp_path / "solution.nc")
    theta, phi = np.arange(0.5, 180), np.arange(0.0, 360)
    intensity = np.sum(abs(antenna.far(theta, phi)) ** 2, axis=0)
    # The flat arrays radiate as much backwards, where a plane does not see it.
    power = np.sum(intensity.T * np.sin(np.radians(theta))) * np.radians(1) ** 2 / (1 + (name == "plane"))
    figures = solution.nfft.budget()
    assert figures.directivity == approx(10 * np.log10(4 * np.pi * intensity.max() / power), abs=0.03)
    assert figures.radiated_power == approx(power / (2 * ETA), rel=0.005) and figures.directivity_uncertainty < 0.1
    far = np.array([(2.0, 1, 14), (14, 1, 2)])[[int(name == "cylinder")]]
    truth = antenna.near(far)[0]
    assert solution.nfft.near_field(far).e.values[0] == approx(truth, abs=0.005 * abs(truth).max())
    if name != "sphere":
        with pytest.raises(xnfft.InputError, match="reach to the scan"):
            solution.nfft.budget(probe_position="1 mm")


def test_it_can_be_compared_with_the_default():
    both = measured(SMALL, sphere(), snr=60).nfft.compare(["classical", "auto"], calibrate=False)
    assert [error(SMALL, both.sel({"method": name})) < -55 for name in ("classical", "auto")] == [True, True]


def refused(ds, words, **arguments):
    with pytest.raises(xnfft.InputError, match=words):
        classical(ds, **arguments)


def test_where_it_does_not_apply():
    ds, (points, frames) = measured(BEAM, plane(half=3)), plane(half=3)
    refused(ds.nfft.reduce_coherence("none"), "phase is missing")
    refused(ds.assign_attrs(coherent_dims="position"), "share one phase.*coherent_dims")
    refused(xr.concat([ds, ds.assign_coords(z=ds.z.copy(data=ds.z + 1))], "position"), "select one")
    refused(measured(BEAM, (points * (1 + abs(points) * (0.2, 0, 0)), frames)), "equal steps over their plane")
    refused(ds.isel(position=slice(0, None, 2)), "fill only 50%")
    refused(ds.isel(position=slice(13)), "equal steps")
    refused(ds.assign_coords(px=0.0, py=0.0, pz=1.0), "normal to the plane")
    round_about = measured(SMALL, sphere())
    refused(round_about.isel(polarization=0).assign_coords(px=1.0, py=0.0, pz=0.0), "changes from place to place")
    refused(
        measured(SMALL, sphere(range(-180, 180, 10), range(0, 180, 10))), "changes", probe=xnfft.DipoleProbe(**PROBE)
    )
    refused(round_about.assign_coords(aut_center=("axis", [0, 0, 4.0], {"units": "m"})), "aut_center lies outside")
    refused(ds, "no use for sources, calibrate", sources=xnfft.Dipoles(), calibrate="drift")
    with pytest.raises(xnfft.InputError, match="no set-up"):
        ds.nfft.plan("classical")


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("accident", ["overload", "dead"])
def test_an_accident_is_not_taken_for_the_antenna(name, accident):
    antenna, scan, _ = CASES[name]
    ds = measured(antenna, scan, snr=60)
    samples = ds.signal.values.reshape(-1)
    start = abs(samples).argmax()
    samples[start : start + 1 if accident == "overload" else None] = 9.9e37 if accident == "overload" else 1e-9
    if (accident, name) == ("dead", "cylinder"):  # too little of it is left for a grid
        with pytest.raises(xnfft.InputError, match="the receiver froze"):
            classical(ds)
        return
    solution = classical(ds)
    assert not solution.reliable.item() or error(antenna, solution) < solution.error_estimate.item() + 6


def test_millimetres_that_are_taken_for_metres():
    points, frames = plane()
    with pytest.raises(xnfft.TooLargeError, match="Check the units"):
        classical(measured(BEAM, (1000 * points, frames)))


def test_the_engine_that_a_solution_reports_can_be_asked_for():
    ds = measured(SMALL, sphere(), snr=60)
    assert error(SMALL, ds.nfft.retrieve(engine=classical(ds).engine.item(), calibrate=False)) < -55
