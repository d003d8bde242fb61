"""Peaks where the angles or the valid region make them hard to read."""

from functools import partial

import numpy as np
import pytest
from patterns import K, aperture, exact_solution, pattern_from
from physics import frame
from pytest import approx
from scipy.optimize import brentq

import xnfft
from xnfft._forward.geometry.coverage import BlindCones

pytestmark = pytest.mark.filterwarnings("ignore:.*of the power lies outside")
LINE = np.arange(-4.5, 5) / 2
PLACES = np.array([(x, y, z) for x in LINE for y in LINE for z in (0, -0.25)])


def toward(theta, phi):
    return frame(np.radians(theta), np.radians(phi))[0]


def array(theta, phi, **options):
    """Dipoles along x, in two layers that add up in one direction."""
    return exact_solution(PLACES, np.outer(np.exp(-1j * K * PLACES @ toward(theta, phi)), (1, 0, 0)), **options)


def level(u, theta, phi):
    return np.abs(np.exp(1j * K * (u - toward(theta, phi)) @ PLACES.T).mean(axis=-1)) ** 2 * (1 - u[..., 0] ** 2)


def width(theta, phi, plane):
    """In the cut at φ = plane."""
    angles = np.linspace(-5, 5, 2001) + 180 * (theta > 90)
    top = angles[np.argmax(cut := level(toward(angles, plane + 0 * angles), theta, phi))]
    edges = [brentq(lambda t: level(toward(t, plane), theta, phi) - cut.max() / 2, top, top + s) for s in (-9, 9)]
    return edges[1] - edges[0]


def read_along(solution, positions, vectors):
    coords = dict(zip("xyz", np.transpose(positions), strict=True))
    coords |= dict(zip(("px", "py", "pz"), np.broadcast_to(vectors, positions.shape).T, strict=True))
    return solution.assign_coords({name: ("position", own, {"units": "m"}) for name, own in coords.items()})


def off(figures, theta, phi):
    return np.degrees(np.linalg.norm(toward(figures.peak_theta.item(), figures.peak_phi.item()) - toward(theta, phi)))


@pytest.mark.parametrize(("theta", "phi"), [(0.3, 100), (1.6, -24), (178.4, 155)])
@pytest.mark.parametrize("distance", [0.4, 5])
def test_a_peak_near_a_pole_after_a_plane_in_one_polarization(theta, phi, distance):
    line = np.linspace(-10, 10, 41)
    plane = np.array([(x, y, distance * np.sign(90 - theta) - 0.125) for x in line for y in line])
    solution = read_along(array(theta, phi), plane, (1.0, 0, 0))
    for ds in (solution, solution.nfft.far_field(range(0, 181, 2), range(0, 360, 4))):
        figures = ds.nfft.figures().isel(frequency=0)
        assert figures.co_polarization == ("x" if theta < 90 else "rear_x")
        assert off(figures, theta, phi) < 0.05 and figures.sidelobe_level == approx(-13, abs=0.3)
        assert figures.beamwidth.values == approx([width(theta, phi, 0), width(theta, phi, 90)], abs=0.02)


@pytest.mark.parametrize(("port", "seen"), [(1, 0), (2, 1)])
@pytest.mark.parametrize("theta", [0, 1.6])
def test_theta_or_phi_alone_shows_one_plane_of_a_beam_on_the_pole(port, seen, theta):
    vectors = frame(*np.random.default_rng(0).uniform(0.1, [[3], [6.2]], (2, 300)))
    figures = read_along(array(theta, 90 * seen), 9 * vectors[0], vectors[port]).nfft.figures().isel(frequency=0)
    assert off(figures, theta, 90 * seen) < 0.05 and figures.sidelobe_level == approx(-13, abs=0.4)
    assert figures.beamwidth[seen] == approx(width(theta, 90 * seen, 90 * seen), abs=0.02)
    assert np.isnan(figures.beamwidth[1 - seen])


def test_the_nodes_of_a_pole_do_not_crowd_out_a_higher_lobe():
    def two(u):
        return aperture(u, (12, 12), (0, 1, 0)) + 1.2 * aperture(u, (12, 12), steer=toward(31, 1)[:2])

    assert off(pattern_from(two).nfft.figures(), 31, 1) < 0.3


@pytest.mark.parametrize("margin", [0.2, 1, -0.5])
def test_a_peak_counts_if_it_lies_within_the_valid_region_however_narrowly(margin):
    whole = array(20, 90).nfft.figures().isel(frequency=0)
    solution = array(20, 90, cones=BlindCones(-np.eye(3)[2:], np.radians([160 - margin])))
    if margin < 0:
        with pytest.warns(xnfft.UnreliableWarning, match="edge of the valid region"):
            assert np.isnan(solution.nfft.figures().peak_theta)
        return
    figures = solution.nfft.figures().isel(frequency=0)
    assert off(figures, 20, 90) < 0.05 and np.isfinite(figures.directivity) and np.isnan(figures.beamwidth[0])
    assert figures.sidelobe_level < whole.sidelobe_level + 0.01 or np.isnan(figures.sidelobe_level)


def test_a_peak_just_outside_is_extrapolated_with_a_warning_if_it_faces_the_scan():
    line = np.linspace(-10, 10, 41)
    solution = array(20, 90, cones=BlindCones(-np.eye(3)[2:], np.radians([161])))
    solution = read_along(solution, np.array([(x, y, 5) for x in line for y in line]), (1.0, 0, 0))
    with pytest.warns(xnfft.XnfftWarning, match="just outside"):
        figures = solution.nfft.figures().isel(frequency=0)
    assert off(figures, 20, 90) < 0.02 and np.isnan([*figures.beamwidth, figures.sidelobe_level]).all()
    assert 0.05 < figures.directivity - solution.nfft.far_field(19, 90).directivity.item() < 0.2


def test_a_valid_region_that_is_narrower_than_the_beam():
    strip = BlindCones(np.array([[0, 1.0, 0], [0, -1, 0], [0, 0, -1]]), np.radians([89.5, 89.5, 150]))
    figures = array(0.2, 90, cones=strip).nfft.figures().isel(frequency=0)
    assert off(figures, 0.2, 90) < 0.02 and np.isnan(figures.beamwidth[1])
    assert figures.beamwidth[0] == approx(width(0.2, 90, 0), abs=0.02)


def test_a_masked_pattern_does_not_take_its_edge_for_the_peak():
    pattern = pattern_from(partial(aperture, steer=(0.5, 0)), range(0, 29), range(0, 360, 2))
    assert np.isnan(pattern.nfft.figures().peak_theta)


@pytest.mark.parametrize("theta", [0.4, 179.2])
def test_a_grid_that_steps_over_the_peak_s_pole_says_so(theta):
    pattern = array(theta, 30).nfft.far_field(range(1, 180, 2), range(0, 360, 10))
    with pytest.warns(xnfft.XnfftWarning, match="pole that its θ steps over"):
        assert np.isnan(pattern.nfft.figures().peak_theta)


def test_the_measured_array_at_60_ghz(shared):
    figures = xnfft.open_dataset(shared / "inputs/real/peak_near_pole.nc").nfft.figures().isel(frequency=0)
    assert off(figures, 1.6, -24) < 0.1 and figures.beamwidth[0] == approx(9.6, abs=0.1)
    assert figures.sidelobe_level < -5
