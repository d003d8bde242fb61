"""The default solver on fields from textbook formulas, and its parts against finite differences."""

import numpy as np
import pytest
from physics import FREQUENCY, Antenna, sphere_campaign
from scipy import special

import xnfft
from xnfft._solvers.default.certificate import certify
from xnfft._solvers.default.evidence import expected_curvature, phase_freedoms, representative
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.default.likelihood import GroupPhases, bend, reward, slope
from xnfft._solvers.default.refinement import curvature_at, refine
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.spaces.modal import ModalSpace
from xnfft._solvers.spectrum import decompose

pytestmark = pytest.mark.filterwarnings("error::xnfft.XnfftWarning")
ANTENNA = Antenna(seed=3)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def test_full_phase_gives_the_absolute_far_field():
    solution = sphere_campaign(ANTENNA, channels=1).nfft.retrieve()
    assert ANTENNA.deviation(solution, fit_scale=False) < -62
    assert solution.certified.item()
    assert solution.reliable.item()


@pytest.mark.parametrize(
    ("coherent_dims", "scan", "limit"),
    [
        ("channel", {}, -55),
        ("polarization channel", {"channels": 2, "radii": (2, 3.5), "count": 100}, -55),
        ("", {"channels": 1, "radii": (1.5, 3), "count": 250}, -45),
        ("frequency", {"channels": 1, "radii": (1.5, 3), "frequency": FREQUENCY * np.array([0.6, 0.8, 1])}, -45),
        ("frequency channel", {"count": 80, "frequency": FREQUENCY * np.array([0.7, 1])}, -55),
    ],
)
def test_every_kind_of_coherence_is_solved_with_no_options(coherent_dims, scan, limit):
    solution = sphere_campaign(ANTENNA, coherent_dims, **scan).nfft.retrieve()
    error = ANTENNA.deviation(solution)
    assert error < limit
    assert solution.reliable.all()
    assert error < solution.error_estimate.max() + 6
    np.testing.assert_allclose(solution.noise_level, -70, atol=1.5)


def test_regions_with_their_own_reference_mix_with_bare_magnitudes():
    ds = sphere_campaign(ANTENNA, channels=1, radii=(2, 3))
    region = (ds.x > 0) + 2 * (ds.y > 0)
    phase = (ds.phase + 77 * region).where(ds.z < 1).assign_attrs(units="degree")
    assert ANTENNA.deviation(ds.assign(phase=phase, coherence_group=region).nfft.retrieve()) < -55


def test_missing_samples_are_skipped():
    ds = sphere_campaign(ANTENNA, "channel")
    missing = np.random.default_rng(0).random(ds.magnitude.shape) < 0.15
    ds.magnitude.values[missing] = np.nan
    solution = ds.nfft.retrieve()
    assert ANTENNA.deviation(solution) < -50
    np.testing.assert_array_equal(np.isnan(solution.signal), missing)


@pytest.mark.parametrize("snr", [30, 55, 90])
def test_the_noise_level_comes_from_the_data(snr):
    solution = sphere_campaign(ANTENNA, "polarization channel", snr=snr).nfft.retrieve(tolerance=-10)
    assert solution.noise_level.item() == pytest.approx(-snr, abs=1)


def test_noise_and_regularization_can_be_fixed():
    ds = sphere_campaign(ANTENNA, "channel")
    solution = ds.nfft.retrieve(noise_level="-60 dB", regularization=-45, tolerance=0)
    assert solution.noise_level.item() == pytest.approx(-60)
    assert solution.regularization.item() == pytest.approx(-45)
    assert solution.residual.item() > ds.nfft.retrieve().residual.item() + 3


def test_the_result_scales_with_the_samples():
    ds = sphere_campaign(ANTENNA, "channel", count=80)
    weak = ds.assign(magnitude=(ds.magnitude * 1e-12).assign_attrs(units="V/m"))
    first, second = (each.nfft.retrieve().coefficients.values for each in (ds, weak))
    assert np.linalg.norm(first - 1e12 * second) < 1e-3 * np.linalg.norm(first)


def test_the_learned_prior_beats_the_white_one_on_a_wire_antenna():
    campaign, reference = xnfft.load_demo()
    white, learned = (campaign.nfft.retrieve(prior=prior).nfft.deviation(reference) for prior in ("white", "learned"))
    assert learned.max_deviation.item() < white.max_deviation.item() - 2


def test_the_reward_follows_the_bessel_function():
    power = np.logspace(-3, 6, 50)
    x = 2 * np.sqrt(power)
    np.testing.assert_allclose(slope(power) * np.sqrt(power), special.i1e(x) / special.i0e(x), rtol=0.05)
    for function, derivative in ((reward, slope), (slope, lambda power: bend(slope(power)))):
        difference = (function(power * 1.0001) - function(power * 0.9999)) / (2e-4 * power)
        np.testing.assert_allclose(derivative(power), difference, rtol=1e-5)


def gaussian_landscape(rng, groups, modes, channels, level):
    """Noisy samples of a random field in groups of some channels, and the field's own point."""
    basis, truth = np.linalg.qr(gaussian(rng, groups * channels, modes))[0], level * gaussian(rng, 1, modes)
    samples = basis @ truth[0] + gaussian(rng, groups * channels)
    space = ModalSpace(Problem([Block(basis)], samples, np.arange(samples.size) // channels), "cpu")
    frame = space.frame(np.ones(1), np.array([float(level)]))
    return Landscape(frame, GroupPhases(frame)), frame.adjoint(truth @ basis.T)


@pytest.mark.parametrize(("groups", "modes", "channels"), [(60, 8, 1), (8, 13, 4)])
def test_the_covariance_is_the_inverse_of_the_numerical_hessian(groups, modes, channels):
    rng = np.random.default_rng(1)
    land, truth = gaussian_landscape(rng, groups, modes, channels, level=8)
    y = refine(land, truth, 40, 1e-10).y
    steps = 1e-3 * np.eye(2 * modes).view(complex)[:, None]
    gradients = [(moved - land.fitted(land.read(moved).expected))[:, 0].view(float) for moved in (y + steps, y - steps)]
    gauge = (1j * y[0]).view(float) / np.linalg.norm(y)
    inverse = np.linalg.inv((gradients[0] - gradients[1]) / 2e-3 + np.outer(gauge, gauge))
    curvature = curvature_at(land, y)
    np.testing.assert_allclose(
        curvature.solve(np.eye(2 * modes).view(complex)).view(float), inverse, atol=0.03 * abs(inverse).max()
    )
    draws, covariance = curvature.draw(rng, 20_000), curvature.covariance(slice(2, 6))
    np.testing.assert_allclose(
        draws[:, 2:6].T @ draws[:, 2:6].conj() / 20_000, covariance, atol=0.05 * abs(covariance).max()
    )


def test_the_expected_curvature_gives_the_scatter_of_fits():
    rng = np.random.default_rng(2)
    land, truth = gaussian_landscape(rng, 40, 6, channels=2, level=100)
    frame, clean = land.frame, land.frame.signal(truth)[0]
    errors = []
    for _ in range(150):
        problem = Problem(frame.space.problem.blocks, clean + gaussian(rng, clean.size), frame.space.problem.groups)
        noisy = ModalSpace(problem, "cpu").frame(frame.noise, frame.strength)
        y = refine(Landscape(noisy, GroupPhases(noisy)), truth, 5).y
        errors.append(y * np.exp(1j * np.angle(np.vdot(y, truth))) - truth)
    draws = expected_curvature(frame, truth, phase_freedoms(frame, clean)).draw(rng, 4000)
    # The draws keep half a unit along the common phase, which was taken out of the fits.
    assert np.sum(np.abs(errors) ** 2) / 150 == pytest.approx(np.sum(abs(draws) ** 2) / 4000 - 0.5, rel=0.15)


def test_a_few_draws_measure_a_flat_valley_steadily():
    valley = np.eye(30)[3] * 20
    sizes = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        kept = representative(gaussian(rng, 384, 30) + rng.normal(size=(384, 1)) * valley, rng)
        sizes.append(10 * np.log10(np.mean(abs(kept[:, 3]) ** 4) ** 0.5 / 400 / 3**0.5))
    assert np.ptp(sizes) < 1.5
    assert abs(np.mean(sizes)) < 1.5


def test_a_solution_records_the_prior_and_the_solver_that_ran():
    ds = sphere_campaign(ANTENNA, "channel", count=90)
    default, linearized = (ds.nfft.retrieve(method) for method in ("auto", "linearized"))
    assert default.solver.item() == linearized.solver.item() == "default (dense)"
    assert default.prior.item() == "learned"
    assert ds.nfft.retrieve("fienup", iterations=5, prior="white").solver.item() == "fienup + default (dense)"
    with pytest.warns(xnfft.XnfftWarning, match="white prior stands"):
        assert ds.nfft.retrieve(prior="learned", regularization=-70).prior.item() == "white"
    assert default.history.count() > 4
    assert default.history[0, 0] > 100 * default.history.min()


def test_a_certificate_is_never_given_to_a_local_minimum():
    certified = refused = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        land = gaussian_landscape(rng, 14, 5, channels=1 + seed % 2, level=100)[0]
        ends = [refine(land, 100 * gaussian(rng, 1, 5), 60, 1e-6).y for _ in range(6)]
        lowest = min(land.cost(y) for y in ends)
        for y in ends:
            proven = certify(land.frame, y, rng).certified
            assert not (proven and land.cost(y) > lowest + 2)
            certified, refused = certified + proven, refused + (land.cost(y) > lowest + 2)
    assert certified
    assert refused


@pytest.mark.parametrize("shape", [(400, 300), (300, 400), (40, 30)])
def test_the_spectrum_matches_a_known_one(shape):
    rng, values = np.random.default_rng(0), np.logspace(0, -5, 25)
    left, right = (np.linalg.qr(gaussian(rng, size, 25))[0] for size in shape)
    matrix = left * values @ right.conj().T
    u, s, v = decompose(matrix)
    np.testing.assert_allclose(s, values, rtol=1e-4)
    np.testing.assert_allclose(u * s @ v.conj().T, matrix, atol=1e-9)


def test_noise_free_magnitudes_are_recovered_on_a_plain_matrix():
    rng = np.random.default_rng(5)
    matrix, x = gaussian(rng, 120, 10), gaussian(rng, 10)
    found = xnfft.solve(matrix, abs(matrix @ x)).x
    assert np.linalg.norm(found * np.exp(1j * np.angle(np.vdot(found, x))) - x) < 1e-6 * np.linalg.norm(x)


@pytest.mark.parametrize("rows", [10, 11, 12, 14, 30])
def test_a_coherent_system_is_solved_exactly_however_few_rows_are_spare(rows):
    rng = np.random.default_rng(rows)
    matrix, x = gaussian(rng, rows, 10), gaussian(rng, 10)
    np.testing.assert_allclose(xnfft.solve(matrix, matrix @ x).x, x, atol=1e-6)
