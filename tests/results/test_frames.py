"""Rotations, shifts of the origin and labels, against textbook fields of an antenna that is itself moved."""

import copy

import numpy as np
import physics
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import xnfft

ANTENNA = physics.Antenna()
TURN = Rotation.from_euler("ZYZ", [25, 70, -110], degrees=True)
THETA, PHI = np.arange(0.0, 181, 5), np.arange(0.0, 360, 5)


@pytest.fixture(scope="module")
def solution():
    """Of a scan with a hole about −z."""
    campaign = physics.sphere_campaign(ANTENNA, count=200, channels=1, snr=80)
    return campaign.isel(position=slice(180)).nfft.retrieve(tolerance=0)


def moved(matrix=np.eye(3), origin=(0, 0, 0)):  # noqa: B008
    antenna = copy.copy(ANTENNA)
    antenna.positions, antenna.moments = ANTENNA.positions @ matrix.T - origin, ANTENNA.moments @ matrix.T
    return antenna


def error_of(pattern, antenna):
    found, truth = np.array([pattern.e_theta[0], pattern.e_phi[0]]), antenna.far(THETA, PHI)
    return abs(found - truth)[:, pattern.valid[0]].max() / abs(truth).max()


@pytest.mark.parametrize("form", ["dipoles", "waves", "pattern"])
def test_the_field_is_that_of_the_moved_antenna(solution, form):
    ds = {"dipoles": solution, "waves": solution.nfft.to_spherical_waves(degree=11)}.get(form)
    ds = solution.nfft.far_field(THETA, PHI) if ds is None else ds
    result = ds.nfft.rotate(TURN).nfft.move_origin(["30 cm", -0.2, 0.5])
    result.nfft.validate()
    pattern = result if form == "pattern" else result.nfft.far_field(THETA, PHI)
    assert error_of(pattern, moved(TURN.as_matrix(), (0.3, -0.2, 0.5))) < 0.01
    hole = physics.frame(np.radians(THETA)[:, None], np.radians(PHI))[0] @ TURN.apply([0, 0, -1])
    assert not pattern.valid.values[0][hole > np.cos(0.5)].any() and pattern.valid.values[0][hole < 0.3].all()
    # The uncertainty is highest in the hole, wherever that now is.
    assert hole.reshape(-1)[pattern.uncertainty.values.argmax()] > np.cos(0.6)


def test_a_turned_pattern_is_the_pattern_of_the_turned_solution(solution):
    exact = solution.nfft.rotate(TURN).nfft.far_field(THETA, PHI)
    turned = solution.nfft.far_field(THETA, PHI).nfft.rotate(TURN.as_matrix())
    assert float(abs(turned.uncertainty - exact.uncertainty).mean()) < 0.3
    assert float(abs(10 ** (turned.directivity / 10) - 10 ** (exact.directivity / 10)).max()) < 1e-3
    assert turned.reason.item() == solution.reason.item()


def test_the_scan_moves_with_the_sources(solution):
    result = solution.nfft.rotate("90 deg", about="y").nfft.move_origin((0, 0, 1))
    assert result.aut_size.values == pytest.approx(ANTENNA.size[::-1])
    assert result.aut_center.values == pytest.approx([0.15, -0.1, -1.2])
    assert result.nfft.near_field().signal.values == pytest.approx(solution.signal.values, rel=1e-6)
    assert result.sizes == solution.sizes


def test_cuts_shift_exactly_and_do_not_turn_silently(solution):
    cuts = solution.nfft.far_field(range(-180, 181, 30), [0, 90])
    shifted = solution.nfft.move_origin((3, 1, 2)).nfft.far_field(range(-180, 181, 30), [0, 90])
    assert cuts.nfft.move_origin((3, 1, 2)).e_phi.values == pytest.approx(shifted.e_phi.values)
    with pytest.warns(xnfft.XnfftWarning, match="of the turned pattern is NaN"):
        turned = cuts.nfft.rotate(TURN)
    assert not (turned.valid & turned.e_theta.isnull()).any()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((30,), "needs an axis"), ((-np.eye(3),), "right-handed"), (([1, 2, 3],), "from_euler"), ((TURN, "z"), "about=")],
)
def test_what_is_no_rotation_is_refused(solution, arguments, words):
    with pytest.raises(xnfft.InputError, match=words):
        solution.nfft.rotate(*arguments)


@pytest.mark.parametrize("dim", ["axis", "unknown", "element", "cone"])
def test_a_solution_is_read_by_its_labels(solution, dim):
    shuffled = solution.isel({dim: np.roll(np.arange(solution.sizes[dim])[::-1], 1 if dim != "axis" else 0)})
    xr.testing.assert_allclose(shuffled.nfft.far_field([20, 170], [0, 80]), solution.nfft.far_field([20, 170], [0, 80]))


def test_points_are_read_by_their_labels(solution):
    points = xr.DataArray([[3.0, 1, 2]], dims=("point", "axis"), coords={"axis": list("xyz")})
    found = solution.isel(axis=[1, 2, 0]).nfft.near_field(points.isel(axis=[2, 1, 0]).T)
    assert found.e.values[0, 0] == pytest.approx(ANTENNA.near([3.0, 1, 2])[0], rel=0.02)
    with pytest.raises(xnfft.InputError, match="all of x, y and z"):
        solution.isel(axis=[0, 1]).nfft.far_field()


def test_a_needlessly_fine_grid_is_refused(solution):
    with pytest.raises(xnfft.TooLargeError, match="no lobe narrower"):
        solution.nfft.far_field(np.arange(0, 180, 0.03), np.arange(0, 360, 0.03))
