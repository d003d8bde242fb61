import warnings

import numpy as np
import pytest
from physics import FREQUENCY, Antenna, codes, frame, sphere_campaign

import xnfft
from xnfft._forward.geometry.coverage import blind_cones

ANTENNA = Antenna(seed=3)


def doubtful(ds, match, **options):
    with pytest.warns(xnfft.UnreliableWarning, match=match):
        solution = ds.nfft.retrieve(**options)
    assert not solution.reliable.any()
    return solution


def plane_campaign(antenna, polarization, half_width=4.0, distance=2.0):
    line = np.arange(-half_width, half_width + 0.1, 0.5)
    position = np.stack([*np.meshgrid(line, line), np.full((line.size,) * 2, distance)], -1).reshape(-1, 1, 3)
    signal = np.sum(antenna.near(position)[0] * polarization, axis=-1)
    return xnfft.campaign(
        frequency=FREQUENCY,
        position=position,
        polarization=[polarization],
        signal=signal,
        aut_size=antenna.size,
        aut_center=antenna.center,
    )


@pytest.mark.parametrize("seed", range(4))
def test_magnitudes_on_one_distant_sphere_fit_well_and_are_still_refused(seed):
    antenna = Antenna(seed, size=(0.5, 0.4, 0.3))
    solution = doubtful(sphere_campaign(antenna, "", channels=1, radii=(2e4,), count=250, snr=60), "surface|polariz")
    assert solution.residual.item() < -35
    assert solution.error_estimate.item() > -10


def test_too_few_samples_say_how_many_are_missing():
    ds = sphere_campaign(ANTENNA, "channel", channels=2, count=25)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = ds.nfft.retrieve(method="linearized")
    messages = {warning.category: str(warning.message) for warning in caught}
    assert f"{solution.missing_samples.item()} more samples" in messages[xnfft.UndersampledWarning]
    assert solution.missing_samples.item() > 0
    assert xnfft.UnreliableWarning in messages
    assert {warning.filename for warning in caught} == {__file__}


def test_one_polarization_cannot_vouch_for_the_other():
    doubtful(plane_campaign(ANTENNA, [[1, 0, 0]]), "Only one polarization")
    assert plane_campaign(ANTENNA, [[1, 0, 0], [0, 1, 0]]).nfft.retrieve().reliable.item()


def test_polarizations_that_nothing_links_are_named():
    """On a distant plane, the x and y parts of the field hardly know of each other."""
    antenna = Antenna(1, size=(0.8, 0.8, 0), center=(0, 0, 0))
    ds = plane_campaign(antenna, [[1, 0, 0], [0, 1, 0]], half_width=3, distance=12)
    noise = np.random.default_rng(0).normal(size=(*ds.signal.shape, 2)).view(complex)[..., 0]
    ds.signal.values[...] += 4e-3 * abs(ds.signal.values).max() * noise
    assert ds.nfft.retrieve().reliable.item()
    doubtful(ds.assign_attrs(coherent_dims="position"), "between the two polarizations")


def test_a_smooth_error_widens_the_estimate_and_white_noise_does_not():
    ds = sphere_campaign(ANTENNA, channels=1, count=600, snr=45)
    drift = 3 * np.sin(10 * np.arccos(ds.z / 3))
    clean = ds.nfft.retrieve()
    drifted = ds.assign(phase=(ds.phase + drift).assign_attrs(units="degree")).nfft.retrieve(
        tolerance=0, calibrate=False
    )
    assert "discrepancy" in codes(drifted)
    assert not codes(clean)
    assert drifted.error_estimate - drifted.noise_level > clean.error_estimate - clean.noise_level + 5


def test_a_box_that_misses_the_antenna_is_not_trusted():
    ds = sphere_campaign(Antenna(2, size=(2.5, 2, 1)), channels=1, count=400)
    doubtful(ds.assign_coords(aut_size=ds.aut_size.copy(data=[0.3, 0.3, 0.3])), "contradict the antenna's box")


def test_phases_wrongly_declared_coherent_are_not_trusted():
    ds = sphere_campaign(ANTENNA, "channel")
    doubtful(ds.assign_attrs(coherent_dims="position polarization channel"), "not reliable")


def test_a_stated_noise_level_cannot_hide_the_real_one():
    ds = sphere_campaign(ANTENNA, channels=1, snr=20)
    doubtful(ds, "not reliable", noise_level=-80)


def test_a_published_method_is_judged_by_its_own_answer():
    ds = sphere_campaign(ANTENNA, "channel", count=90, snr=45)
    with warnings.catch_warnings(action="ignore"):
        published = ds.nfft.retrieve(method="linearized", refine=False)
    assert not published.certified.item()
    assert published.error_estimate.item() > ANTENNA.deviation(published) - 3


def test_the_tolerance_decides():
    ds = sphere_campaign(ANTENNA, "channel", snr=55)
    estimate = ds.nfft.retrieve().error_estimate.item()
    assert ds.nfft.retrieve(tolerance=estimate + 1).reliable.item()
    doubtful(ds, "lower the noise", tolerance=estimate - 1)


def test_the_uncertainty_matches_the_scatter_over_noise_draws():
    theta, phi = np.arange(10.0, 180, 20), np.arange(0.0, 360, 30)
    truth, squares = ANTENNA.far(theta, phi), []
    for seed in range(4):
        ds = sphere_campaign(ANTENNA, channels=1, snr=40, seed=seed)
        pattern = ds.nfft.retrieve(prior="white").nfft.far_field(theta, phi).isel(frequency=0)
        squares.append(np.sum(abs(np.array([pattern.e_theta, pattern.e_phi]) - truth) ** 2, axis=0))
    scatter = 10 * np.log10(np.mean(squares) / np.sum(abs(truth) ** 2, axis=0).max())
    assert float(pattern.uncertainty.mean()) == pytest.approx(scatter, abs=2)


@pytest.mark.parametrize("distance", [2.0, 6.0])
def test_the_valid_angle_of_a_plane_is_the_classical_one(distance):
    line = np.linspace(-8, 8, 33)
    positions = np.stack([*np.meshgrid(line, line), np.full((33, 33), distance)], -1).reshape(-1, 3)
    corners = np.array([(x, y, 0) for x in (-2, 2) for y in (-1, 1)], dtype=float)
    cones, theta = blind_cones(positions, corners, 2 * np.pi), np.arange(0, 180, 0.25)
    for phi, margin in ((0, 6), (np.pi / 2, 7)):
        valid = theta[cones.valid(frame(np.radians(theta), phi)[0])]
        assert valid.max() == pytest.approx(np.degrees(np.arctan(margin / distance)), abs=2)
        assert valid.size == 1 + 4 * valid.max()


def test_a_closed_scan_is_valid_everywhere_and_a_missing_cap_is_not():
    ds = sphere_campaign(ANTENNA, channels=1, count=300)
    assert ds.nfft.retrieve().nfft.far_field(range(0, 181, 10), [0, 90]).valid.all()
    pattern = ds.isel(position=slice(225)).nfft.retrieve().nfft.far_field([0, 90, 125, 180], 0)
    assert pattern.valid.values.ravel().tolist() == [True, True, False, False]


@pytest.mark.parametrize("scan", ["sphere", "plane"])
def test_the_wrong_time_convention_is_named(scan):
    ds = sphere_campaign(ANTENNA, channels=1) if scan == "sphere" else plane_campaign(ANTENNA, np.eye(3)[:2])
    doubtful(ds.assign_attrs(time_convention="-jwt"), "time_convention")


def test_a_glitch_is_pointed_out():
    ds = sphere_campaign(ANTENNA, channels=1)
    ds.magnitude[0, 17, 1, 0] = 3 * ds.magnitude.max()
    solution = ds.nfft.retrieve()
    assert codes(solution) == {"outliers"} and "position 17, polarization 1" in solution.reason.item()
    assert np.argwhere(solution.outlier.values).tolist() == [[0, 17, 1, 0]]
    assert ANTENNA.deviation(solution) < -60
    doubtful(ds, "not reliable", calibrate=False)


@pytest.mark.filterwarnings("ignore::xnfft.UndersampledWarning")
@pytest.mark.parametrize("positions", [0, [0, 50, 99], slice(5)])
@pytest.mark.parametrize("coherent_dims", ["", "channel"])
def test_a_handful_of_samples_is_never_trusted(positions, coherent_dims):
    ds = sphere_campaign(ANTENNA, coherent_dims, count=100).isel(position=positions)
    assert doubtful(ds, "not reliable").nfft.far_field(0, 0).e_theta.size == 1
