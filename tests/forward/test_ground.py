"""A ground, against Sommerfeld's integral, image theory and NEC-2."""

import runpy

import half_space
import numpy as np
import physics
import pytest

import xnfft
from xnfft import simulate
from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.probes.receivers import field_receivers
from xnfft._forward.sources.images import with_images

K = 2 * np.pi
ANTENNA = physics.Antenna(size=(0.4, 0.4, 0.3), center=(0.1, -0.1, 1.2), count=3)
SOIL = 6 - 2j
THETA, PHI = np.arange(2.0, 90, 6), np.arange(0.0, 360, 40)


def ground_of(epsilon, height=0.0):
    return xnfft.Ground(height, epsilon.real, -epsilon.imag * K / physics.ETA)


@pytest.mark.parametrize(
    ("epsilon", "height", "size", "point", "limit"),
    [
        (13 - 0.3j, 3, 1.5, (8, 6, 10), -80),
        (13 - 0.3j, 3, 1.5, (11, 8, 0.5), -55),
        (13 - 0.3j, 0.25, 0.4, (2.4, 1.8, 0.3), -35),
        (3 - 0.01j, 1, 1.5, (1.6, 1.2, 1), -30),
        (80 - 240j, 3, 1.5, (11, 8, 0.5), -50),
    ],
)
def test_images_give_sommerfelds_field(epsilon, height, size, point, limit):
    corners, point = Box([size] * 3, (0, 0, height))._corners(), np.array(point, float)
    places, moments = corners[[0, 3, 5, 6]], np.random.default_rng(0).normal(size=(4, 3))
    truth = [half_space.reflected(point, *source, epsilon).ravel() for source in zip(places, moments, strict=True)]
    receivers = field_receivers(point[None])
    images, sources = with_images(receivers, ground_of(epsilon)._at(K), corners, K), DipoleSet.single(places, moments)
    found = (sources.matrix(images, K) - sources.matrix(receivers, K)).T * (-1j * physics.ETA * K / (4 * np.pi))
    assert 20 * np.log10(np.linalg.norm(found - truth) / np.linalg.norm(truth)) < limit


@pytest.fixture(scope="module")
def campaign():
    """A dome over a soil at z = −1, with three channels and no phase between the positions."""
    radial, *tangents = (vectors[:70] for vectors in physics.spiral(150))
    points = 4 * radial[:, None] + 0.6 * np.stack([0 * radial, -tangents[0], tangents[1]], axis=1)
    fields = ANTENNA.near(points)[0]
    for at in np.ndindex(points.shape[:2]):
        sources = zip(ANTENNA.positions, ANTENNA.moments, strict=True)
        fields[at] += sum(half_space.reflected(points[at], *source, SOIL, nodes=100)[0] for source in sources)
    polarization = np.stack(tangents, 1)[:, :, None]
    signal = np.sum(fields[:, None] * polarization, axis=-1)
    signal += 3e-4 * abs(signal).max() * np.random.default_rng(0).normal(size=(*signal.shape, 2)).view(complex)[..., 0]
    return xnfft.campaign(
        frequency=physics.FREQUENCY,
        position=points[:, None] - (0, 0, 1),
        polarization=polarization,
        signal=signal[None],
        aut_size=ANTENNA.size,
        aut_center=ANTENNA.center - (0, 0, 1),
    ).nfft.reduce_coherence("polarization channel")


def installed():
    """Direct and reflected rays (Balanis 4.8), with the origin one metre above the soil."""
    cosine = np.cos(np.radians(THETA))[:, None]
    root = np.sqrt(SOIL - 1 + cosine**2)
    fresnel = np.array([(SOIL * cosine - root) / (SOIL * cosine + root), (cosine - root) / (cosine + root)])
    return (ANTENNA.far(THETA, PHI) + fresnel * ANTENNA.far(180 - THETA, PHI)) * np.exp(-1j * K * cosine)


def error_of(solution):
    pattern, truth = solution.nfft.far_field(THETA, PHI, field="total"), installed()
    found = np.array([pattern.e_theta[0], pattern.e_phi[0]])
    return 20 * np.log10(abs(found * np.sign(np.vdot(found, truth)) - truth).max() / abs(truth).max())


@pytest.fixture(scope="module")
def solution(campaign):
    return campaign.nfft.retrieve(ground=ground_of(SOIL, -1))


def test_a_known_soil_gives_both_patterns(solution):
    assert error_of(solution) < -38 and solution.reliable.item() and solution.prior.item() == "learned"
    own = solution.nfft.move_origin((0, 0, -1))
    assert ANTENNA.deviation(own) < -35
    total = solution.nfft.far_field([10, 85, 95, 170], 0, field="total").squeeze()
    assert total.valid.values.tolist() == [True, True, False, False] and not total.e_phi.values[2:].any()


def test_an_unknown_soil_is_fitted(campaign):
    solution = campaign.nfft.retrieve(ground=xnfft.Ground(height=-1), prior="white")
    loss = solution.ground_conductivity.item() * physics.ETA / K
    assert solution.ground_permittivity.item() - 1j * loss == pytest.approx(SOIL, rel=0.05)
    assert error_of(solution) < -33


def test_the_ground_is_stored_and_turns_with_the_antenna(solution, tmp_path):
    solution.nfft.rotate(90, about="y").nfft.move_origin((0.5, 0.2, 0)).nfft.to_netcdf(tmp_path / "wall.nc")
    wall = xnfft.open_dataset(tmp_path / "wall.nc")
    assert wall.nfft.near_field(field="total").signal.values == pytest.approx(solution.signal.values, rel=1e-4)
    before, after = (ds.nfft.far_field(*at, field="total") for ds, at in ((solution, (30, 0)), (wall, (120, 0))))
    for name in ("directivity", "peak_directivity", "uncertainty"):
        assert after[name].item() == pytest.approx(before[name].item(), abs=1e-3)
    with pytest.raises(xnfft.InputError, match="below the ground"):
        solution.nfft.near_field([0, 0, -2], field="total")


def test_a_dipole_over_a_conductor_has_the_directivity_of_a_half_space():
    """Balanis 4-104, for a vertical element at the height h."""
    points = 3 * physics.spiral(200)[0][:100]
    field = sum(physics.hertzian(points, (0, 0, z), np.array([0, 0, 1e-3]), K)[0] for z in (0.4, -0.4))
    ds = xnfft.campaign(
        frequency=physics.FREQUENCY,
        position=points[:, None, None],
        polarization=np.eye(3)[None, :, None],
        signal=field[None, ..., None],
    )
    sources = xnfft.SphericalWaves(0.1, (0, 0, 0.4), degree=2)
    pattern = ds.nfft.retrieve(ground=xnfft.Ground(pec=True), sources=sources).nfft.far_field(field="total")
    twice = 2 * K * 0.4
    expected = 10 * np.log10(2 / (1 / 3 - np.cos(twice) / twice**2 + np.sin(twice) / twice**3))
    assert pattern.peak_directivity.item() == pytest.approx(expected, abs=0.01) and not pattern.open_scan.item()


def test_a_flight_that_stays_high_is_blind_near_the_horizon():
    antenna = simulate.dipole_array(frequency=physics.FREQUENCY, position=[(0, 0, 0.5)], direction=(1, 0, 0))
    scan = simulate.plane(frequency=physics.FREQUENCY, size=8, distance=4.5, step=0.8)
    ground = xnfft.Ground(pec=True)
    solution = simulate.measure(antenna, scan, ground=ground, snr=60).nfft.retrieve(ground=ground, tolerance=0)
    # The image's rays leave the scan at about atan(4 / 5) = 39°, and the antenna's own at 45°.
    assert solution.nfft.far_field([30, 41, 60], 0, field="total").valid.values.ravel().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"pec": True, "permittivity": 4}, "pec=True or a material"),
        ({"conductivity": 0.1}, "needs a permittivity"),
        ({"permittivity": 4 - 1j}, "must be real"),
        ({"permittivity": 8.9e-12}, "relative to vacuum"),
        ({"permittivity": 4, "conductivity": "3 m"}, "conductivity has the unit"),
        ({"height": 0.1, "pec": True}, "probe positions lie on or below"),
    ],
)
def test_an_impossible_ground_is_refused(campaign, arguments, words):
    with pytest.raises(xnfft.InputError, match=words):
        campaign.nfft.retrieve(ground=xnfft.Ground(**arguments))


def test_the_reflection_is_that_of_nec(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "cases")
    case = runpy.run_path(str(shared / "cases/score.py"))["Case"](shared / "cases", "yagis_ground")
    ds = case.with_full_phase().isel(position=slice(None, None, 2), channel=[0])
    solution = ds.nfft.retrieve(ground=xnfft.Ground(0, 13, "5 mS/m"), calibrate=False)
    assert case.deviation(solution, fit_scale=False, field="total") < -32
