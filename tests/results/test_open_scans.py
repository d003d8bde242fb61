"""Directivity and power after a scan that does not surround the antenna."""

import numpy as np
import pytest
from patterns import K, exact_solution
from physics import ETA, FREQUENCY
from pytest import approx

from xnfft import simulate
from xnfft._forward.geometry.coverage import blind_cones

pytestmark = pytest.mark.filterwarnings("ignore:.*of the power lies outside")
# A tapered array with a beam to either side.
LINE = np.arange(-2.5, 3) / 2
PLACES = np.array([(x, y, 0) for x in LINE for y in LINE])
FEEDS = np.prod(np.cos(np.pi * PLACES[:, :2] / 3.2), axis=1)


def scanned(places, moments, positions):
    """The exact sources, as a solution of a scan at these positions."""
    solution = exact_solution(places, moments, cones=blind_cones(positions, np.array(places, float), K))
    return solution.assign_coords(
        {axis: ("position", own, {"units": "m"}) for axis, own in zip("xyz", positions.T, strict=True)}
    )


def square(half, height):
    line = np.linspace(-half, half, 41)
    return np.array([(x, y, height) for x in line for y in line])


def directivity_through_square(half, height):
    """Of the array, by the flux of its far field through small cells of the square."""
    x, y = np.meshgrid(*2 * [(np.arange(300) - 149.5) * half / 150])
    r = np.sqrt(x**2 + y**2 + height**2)
    factor = np.exp(1j * K * np.stack([x / r, y / r], axis=-1) @ PLACES[:, :2].T) @ FEEDS
    power = np.sum(np.abs(factor) ** 2 * (1 - (x / r) ** 2) * abs(height) / r**3) * (half / 150) ** 2
    return 10 * np.log10(4 * np.pi * FEEDS.sum() ** 2 / power)


@pytest.mark.parametrize(("height", "tilt"), [(3, 0), (-3, 0), (3, 35), (3, 90)])
def test_the_power_is_that_which_crosses_the_plane_wherever_it_lies(height, tilt):
    solution = scanned(PLACES, np.outer(FEEDS, (1, 0, 0)), square(4, height)).nfft.rotate(tilt, about=(1, 2, 0))
    pattern = solution.nfft.far_field(range(0, 181, 3), range(0, 360, 3))
    found = [solution.nfft.figures().directivity, pattern.peak_directivity, pattern.nfft.figures().directivity]
    assert np.ravel(found) == approx(directivity_through_square(4, height), abs=0.01)
    assert pattern.power_outside < 0.05


def test_the_power_that_crosses_a_cylinder_and_the_bound_on_the_rest():
    turns, heights = np.meshgrid(np.radians(np.arange(0, 360, 6)), np.linspace(-2, 2, 21))
    positions = np.column_stack([2 * np.cos(turns).ravel(), 2 * np.sin(turns).ravel(), heights.ravel()])
    # The idle dipoles give the antenna a size, without which the open ends would be no gap.
    places = [(0, 0, 0), (0, 0, 0.5), (0, 0, -0.5)]
    figures = scanned(places, [(0, 0, 1), (0, 0, 0), (0, 0, 0)], positions).nfft.figures()
    share = 1.5 * (0.5**0.5 - 0.5**1.5 / 3)  # of a dipole's power, within 45° of its equator
    assert figures.radiated_power == approx(share * ETA * np.pi / 3, rel=0.02)
    assert figures.directivity == approx(10 * np.log10(1.5 / share), abs=0.08)
    assert 1 - share < figures.power_outside < 2.2 * (1 - share)


def test_what_the_fit_radiates_away_from_the_scan_sets_no_figure_and_no_bar():
    # A second layer, a quarter wave behind, radiates backwards alone: twice as strongly as the array does.
    places = np.vstack([PLACES, PLACES - (0, 0, 0.25)])
    feeds, unseen = np.r_[FEEDS, 0 * FEEDS], np.r_[FEEDS, -1j * FEEDS]
    solution = scanned(places, np.outer(feeds + unseen, (1, 0, 0)), square(4, 3))
    draw = exact_solution(places, np.outer(unseen, (1, 0, 0))).coefficients.values[:, None]
    solution = solution.assign(coefficient_errors=(("frequency", "draw", "unknown"), draw, {"units": "V"}))
    figures = solution.nfft.figures()
    assert figures.directivity == approx(directivity_through_square(4, 3), abs=0.15)
    assert figures.directivity_uncertainty < 0.3 and figures.peak_theta < 0.1
    assert np.isfinite(solution.nfft.cut_figures().beamwidth).all()


def test_a_retrieved_horn_has_its_true_directivity():
    horn = simulate.horn(frequency=FREQUENCY, size=[2.4, 1.8], length=5)
    campaign = simulate.measure(horn, simulate.plane(frequency=FREQUENCY, size=9, distance=2, step=0.5), snr=50)
    flat = campaign.assign_coords(aut_size=campaign.aut_size * [1, 1, 0])
    figures = flat.nfft.retrieve(calibrate=False).nfft.figures()
    assert figures.directivity == approx(horn.nfft.figures().directivity.item(), abs=0.25)
    assert figures.directivity_uncertainty < 0.5


def test_samples_that_are_missing_narrow_the_scan():
    positions = square(4, 3)
    whole = scanned(PLACES, np.outer(FEEDS, (1, 0, 0)), inner := positions[abs(positions[:, :2]).max(axis=1) < 2.1])
    signal = np.where(abs(positions[:, :2]).max(axis=1) < 2.1, 1j, np.nan)[None]
    gapped = scanned(PLACES, np.outer(FEEDS, (1, 0, 0)), positions).drop_dims("cone")
    gapped = gapped.assign(whole[["blind_axis", "blind_angle"]]).assign(
        signal=(("frequency", "position"), signal, {"units": "V/m"})
    )
    expected = directivity_through_square(inner[:, 0].max(), 3)
    assert gapped.nfft.far_field(0, 0).peak_directivity == approx(expected, abs=0.02)
