"""Samples on the user's own dimensions, such as (x, y) or (theta, phi)."""

import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from physics import FREQUENCY, Antenna, frame

import xnfft
from xnfft import simulate
from xnfft._datasets.campaign import read_campaign

ANTENNA = Antenna(size=(0.3, 0.2, 0.2), center=(0.05, -0.02, 0.03))
BOX = {
    "aut_size": ("axis", [0.4, 0.3, 0.3], {"units": "m"}),
    "aut_center": ("axis", [0.05, -0.02, 0.03], {"units": "m"}),
}


@pytest.fixture(scope="module")
def sphere():
    """As a positioner takes it: θ through the pole, φ over half a circle, and no Cartesian coordinate."""
    theta, phi = np.arange(-180, 180, 24.0), np.arange(0, 180, 22.5)
    outward, *tangents = frame(*np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij"))
    field = ANTENNA.near(2 * outward.reshape(-1, 3))[0].reshape(outward.shape)
    return xr.Dataset(
        {"signal": (("polarization", "theta", "phi"), np.sum(field * tangents, axis=-1), {"units": "V/m"})},
        {
            "frequency": ((), FREQUENCY, {"units": "Hz"}),
            "theta": ("theta", theta, {"units": "degree"}),
            "phi": ("phi", phi, {"units": "degree"}),
            "r": ((), 200, {"units": "cm"}),
            "polarization": ["theta", "phi"],
            **BOX,
        },
    )


@pytest.fixture(scope="module")
def planes():
    x, y, z = np.linspace(-1, 1, 5), np.linspace(-0.9, 0.9, 4), np.array([1.0, 1.5])
    points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1)
    field = ANTENNA.near(points.reshape(-1, 3))[0].reshape(points.shape)
    coords = {name: (name, 1e3 * values, {"units": "mm"}) for name, values in zip("xyz", (x, y, z), strict=True)}
    coords |= {"frequency": ("frequency", [FREQUENCY], {"units": "Hz"}), "polarization": ["x", "y"], **BOX}
    dims = ("frequency", "z", "y", "x", "polarization")
    return xr.Dataset({"signal": (dims, field[None, ..., :2], {"units": "V/m"})}, coords)


@pytest.fixture(scope="module")
def solution(sphere):
    return sphere.nfft.retrieve()


def test_a_sphere_is_solved_and_comes_back_on_its_angles(sphere, solution):
    assert ANTENNA.deviation(solution, fit_scale=False) < -50
    assert solution.signal.dims == solution.measured.dims == ("frequency", "theta", "phi", "polarization")
    xr.testing.assert_identical(solution.coords["theta"].variable, sphere.coords["theta"].variable)
    assert abs(solution.signal - sphere.signal).max() < 1e-2 * abs(sphere.signal).max()
    assert solution.nfft.deviation(sphere).complex_deviation < -40
    assert {"theta", "phi"} < set(solution.nfft.near_field().signal.dims)
    assert "15 theta × 8 phi × 2 polarization" in repr(sphere.nfft)


def test_a_plan_takes_the_dimensions_in_any_order(sphere, solution):
    again = sphere.drop_vars("signal").nfft.plan().retrieve(sphere.transpose("phi", "theta", ...))
    assert abs(again.signal - solution.signal).max() < 1e-3 * abs(solution.signal).max()


def test_lazy_and_quantified_campaigns_keep_their_dimensions(sphere, solution):
    lazy = sphere.expand_dims("frequency").chunk(frequency=1).nfft.retrieve()
    assert lazy.signal.chunks
    assert abs(lazy.signal - solution.signal).max() < 1e-4
    assert sphere.pint.quantify().nfft.reduce_coherence("none").magnitude.dims == solution.signal.dims


def test_samples_stay_with_their_positions(planes):
    campaign = read_campaign(planes)
    points, polarizations = campaign.sampling.positions, campaign.sampling.polarizations
    np.testing.assert_allclose(campaign.samples[0], np.sum(ANTENNA.near(points)[0] * polarizations, axis=1))
    assert np.diff(points[:4:2], axis=0).tolist() == [[0.5, 0, 0]]  # the last dimension runs fastest


@pytest.mark.parametrize(("coherent", "count"), [("x", 16), ("x y polarization", 2), ("position", 2), ("", 80)])
def test_coherent_dims_may_name_an_axis_of_the_scan(planes, coherent, count):
    for ds in (planes.assign_attrs(coherent_dims=coherent), planes.nfft.reduce_coherence(coherent or "none")):
        assert np.unique(read_campaign(ds).groups).size == count
        assert ds.x.dims == ("x",)


def test_groups_and_simulated_samples_lie_on_the_scan(planes, solution):
    halves = planes.nfft.reduce_coherence(groups=planes.x > 0)
    assert (halves.coherence_group == (planes.x > 0)).all()
    again = simulate.measure(solution, planes, faults={"flicker": "1e-6 dB"})
    assert abs(again.signal - planes.signal).max() < 2e-2 * abs(planes.signal).max()
    assert again.true_flicker_level.dims == ("z", "y", "x")


@pytest.mark.parametrize("name", ["position", "point"])
def test_a_stacked_campaign_gives_what_unstacks(planes, solution, name):
    stacked = planes.stack({name: ("z", "y", "x")})
    found = simulate.measure(solution, stacked).signal.unstack(name)
    xr.testing.assert_allclose(
        found.variable, simulate.measure(solution, planes).signal.transpose(*found.dims).variable
    )


def test_a_front_end_takes_readings_on_the_scan(planes):
    scan = planes.drop_vars("signal").assign_coords(channel=[0, 1])
    a = planes.signal.squeeze()
    b = a * np.exp(1j * np.radians(planes.x.variable / 100))
    readings = [abs(wave).assign_attrs(units="V/m") for wave in (a, b, a + b, a + 1j * b)]
    ds = xnfft.interferometer_phase(*readings, scan=scan)
    assert abs(ds.phase_difference + planes.x / 100).max() < 1e-6
    assert ds.phase_difference.sizes == a.sizes
    with pytest.raises(xnfft.InputError, match="as DataArrays"):
        xnfft.interferometer_phase(*(reading.values for reading in readings), scan=scan)


def test_a_missing_unit_is_named(sphere):
    with pytest.raises(xnfft.InputError, match="r has no units"):
        sphere.assign_coords(r=2.0).nfft.validate()
