import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from physics import Antenna, sphere_campaign
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import xnfft
from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.budget import Budget
from xnfft._solvers.default.certificate import certify
from xnfft._solvers.default.descent import descend
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.default.likelihood import GroupPhases, powers, slope
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.route import default_solver
from xnfft._solvers.settings import Settings
from xnfft._solvers.spaces.iterative import IterativeSpace
from xnfft._solvers.survey.survey import survey_of

REGIMES = {"reduced": {}, "preconditioned": {"reduced_rank": 0}, "plain": {"reduced_rank": 0, "sketch_rank": 0}}
NOISE = 1e-3


@pytest.fixture
def budget(monkeypatch):
    """Withhold memory or steps, as a large problem would."""
    usual = Budget.of
    return lambda **changes: monkeypatch.setattr(Budget, "of", lambda shape: replace(usual(shape), **changes))


@pytest.fixture(params=REGIMES)
def regime(request, budget):
    budget(**REGIMES[request.param])
    return request.param


class Counted(LinearOperator):
    """A matrix that shows only its products with flat vectors."""

    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self._matrix, self._transposed, self.products = matrix, matrix.conj().T.copy(), 0

    def _matvec(self, x):
        return self._product(self._matrix, x)

    def _rmatvec(self, y):
        return self._product(self._transposed, y)

    def _product(self, matrix, vector):
        assert vector.ndim == 1
        self.products += 1
        return matrix @ vector


def graded(rng, rows=240, columns=40, rank=24, decades=1.5):
    """Falling singular values and a null space, as a scan has."""
    u, v = (np.linalg.qr(complex_normal(rng, size, rank))[0] for size in (rows, columns))
    return u * np.logspace(0, -decades, rank) @ v.conj().T


def measure(rng, matrices, groups, noises=(NOISE,)):
    truths = [complex_normal(rng, matrix.shape[1]) for matrix in matrices]
    pieces = zip(matrices, truths, noises, strict=True)
    data = np.concatenate([a @ x + noise * complex_normal(rng, len(a)) for a, x, noise in pieces])
    if groups.any():
        data *= np.exp(2j * np.pi * rng.random(groups.max() + 1))[groups]
    return Problem([Block(Counted(matrix)) for matrix in matrices], data, groups), np.concatenate(truths)


def example(size, seed=0, **shape):
    """With groups of a given size; 0 for a single group."""
    rng = np.random.default_rng(seed)
    matrix = graded(rng, **shape)
    rows = np.arange(len(matrix))
    return matrix, *measure(rng, [matrix], rows // size if size else 0 * rows)


def distance(ours, theirs):
    """Apart from the common phase."""
    return np.linalg.norm(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs)


def rms(columns):
    return np.linalg.norm(columns) / np.sqrt(columns.shape[1])


def errors(fit):
    return sum(fit.draws.values())


@pytest.mark.parametrize("size", [0, 3, 1], ids=["coherent", "partial", "magnitudes"])
def test_the_signal_the_noise_and_the_error_are_found(regime, size):
    matrix, problem, truth = example(size)
    fit = default_solver(problem, Settings(restarts=1))
    error = distance(matrix @ fit.x, matrix @ truth)
    assert error < 2.5 * NOISE * np.sqrt(24)
    assert 0.8 < fit.noise[0] / NOISE < 1.25
    assert 0.3 < fit.weights[0] / NOISE**2 < 3
    assert 0.6 < rms(matrix @ errors(fit)) / error < 2
    assert fit.largest[0] == pytest.approx(1, rel=0.01) and abs(fit.ranks[0] - 24) < 10
    assert fit.certified or fit.rivals
    strongest = problem.groups == np.argmax(np.bincount(problem.groups, abs(problem.data) ** 2))
    assert abs(np.angle(np.vdot(problem.data[strongest], (matrix @ fit.x)[strongest]))) < 1e-9
    assert "matrix" not in vars(problem.blocks[0])


def test_frequencies_share_their_phases_and_keep_their_own_levels(regime):
    rng = np.random.default_rng(1)
    matrices = [graded(rng, 150, 20, 12), 30 * graded(rng, 150, 25, 14)]
    problem, truth = measure(rng, matrices, np.tile(np.arange(150), 2), noises=(1e-3, 0.1))
    fit = default_solver(problem, Settings(restarts=1))
    for matrix, part in zip(matrices, problem.columns, strict=True):
        signal = matrix @ truth[part]
        assert distance(matrix @ fit.x[part], signal) < 0.02 * np.linalg.norm(signal)
    np.testing.assert_allclose(fit.noise, [1e-3, 0.1], rtol=0.4)


def test_coherent_data_gives_the_tikhonov_solution_and_its_covariance(regime):
    matrix, problem, _ = example(0)
    level = 20 * np.log10(NOISE / abs(problem.data).max())
    fit = default_solver(problem, Settings(noise_level=level, regularization=-60))
    assert fit.certified
    assert fit.noise[0] == pytest.approx(NOISE) and fit.weights[0] == pytest.approx(1e-6, rel=0.01)
    inverse = np.linalg.inv(matrix.conj().T @ matrix + 1e-6 * np.eye(40))
    assert np.linalg.norm(matrix @ (fit.x - inverse @ matrix.conj().T @ problem.data)) < NOISE
    whitened = np.linalg.solve(np.linalg.cholesky(NOISE**2 * inverse), errors(fit))
    unseen = np.linalg.svd(matrix)[2][24:] @ errors(fit)
    assert rms(whitened) == pytest.approx(np.sqrt(40), rel=0.15)
    assert rms(unseen) == pytest.approx(np.sqrt(16), rel=0.15)


@pytest.mark.parametrize("size", [0, 3])
@pytest.mark.parametrize("seed", range(3))
def test_too_few_steps_give_larger_draws_and_no_certificate(budget, size, seed):
    budget(**REGIMES["plain"], usual=2, draws=6)
    matrix, problem, truth = example(size, seed, rows=600, columns=150, rank=120, decades=3)
    fit = default_solver(problem, Settings(restarts=1))
    error = distance(matrix @ fit.x, matrix @ truth)
    assert error > 2 * NOISE * np.sqrt(120)
    assert rms(matrix @ errors(fit)) > 0.7 * error
    assert not fit.certified


def test_the_phase_between_two_unlinked_scans_shows_as_an_error(budget):
    budget(**REGIMES["plain"], draws=4)
    rng = np.random.default_rng(2)
    matrix = sparse.block_diag([graded(rng, 90, 10, 10) for _ in range(2)]).toarray()
    fit = default_solver(measure(rng, [matrix], np.arange(180) // 3)[0], Settings(restarts=2))
    assert rms(matrix @ fit.draws["noise"]) > 0.03 * np.linalg.norm(matrix @ fit.x)


def landscape(space, noise=NOISE, pooled=False):
    frame = space.frame(np.array([noise]), np.ones(1))
    return Landscape(frame, GroupPhases(frame, pooled))


def descended(land, start, steps):
    return descend(land, land.frame.point(start[None]), steps, enough=0)[0]


@pytest.mark.parametrize(("columns", "pooled"), [(1, False), (3, False), (1, True)])
def test_the_gradient_is_that_of_the_cost(columns, pooled):
    rng, land = np.random.default_rng(3), landscape(IterativeSpace(example(3)[1], "cpu"), 0.1, pooled)
    z, step = complex_normal(rng, 2, columns, 40)
    ahead, behind = (land.cost(land.frame.point(z + length * step)) for length in (1e-5, -1e-5))
    y = land.frame.point(z)
    rate = 2 * np.vdot(land.likelihood.gradient(y, land.read(y).expected), step).real
    assert (ahead - behind) / 2e-5 == pytest.approx(rate, rel=1e-6)


def test_the_pooled_minimum_is_the_linear_solution(budget):
    budget(**REGIMES["plain"])
    matrix, problem, _ = example(3)
    land = landscape(IterativeSpace(problem, "cpu"), pooled=True)
    found = land.frame.signal(descended(land, complex_normal(np.random.default_rng(0), 1, 40), 2000))[0]
    u, s, _ = np.linalg.svd(matrix, full_matrices=False)
    q, spread = u * s / np.sqrt(s**2 + NOISE**2), problem.spread.toarray()
    expected = q @ np.linalg.svd((spread / np.linalg.norm(spread, axis=0)).conj().T @ q)[2][0].conj()
    assert distance(found / np.linalg.norm(found), expected / np.linalg.norm(expected)) < 1e-3


@pytest.mark.parametrize("name", ["preconditioned", "plain"])
def test_the_certificate_agrees_with_the_eigenvalues(budget, name):
    budget(**REGIMES[name])
    outcomes = set()
    for size, rows in [(3, 120), (4, 80), (1, 50), (1, 60)]:
        matrix, problem, _ = example(size, rows=rows, columns=16, rank=16, decades=0.5)
        land, rng = landscape(IterativeSpace(problem, "cpu")), np.random.default_rng(4)
        frame, y = land.frame, descended(land, complex_normal(rng, 1, 16), 400)
        w = problem.spread.T.conj() @ matrix / NOISE**2
        dual = matrix.conj().T @ matrix / NOISE**2 + np.eye(16) - w.conj().T * slope(powers(frame.overlaps(y))) @ w
        optimal = bool(np.linalg.eigvalsh(dual)[0] > -1)
        assert certify(frame, y, rng).certified == optimal
        assert not certify(frame, y + frame.point(0.01 * complex_normal(rng, 1, 16)), rng).certified
        frame.space.budget = replace(frame.space.budget, usual=1)
        assert not certify(frame, y, rng).certified
        outcomes.add(optimal)
    assert outcomes == {True, False}


def test_a_start_is_used_where_the_search_alone_fails(budget):
    budget(**REGIMES["preconditioned"])
    _, problem, truth = example(1, rows=54, columns=24, decades=0)
    settings = Settings(restarts=0, judge=False, noise_level=-55)
    alone, helped = (default_solver(problem, settings, start) for start in (None, truth))
    assert distance(helped.x, truth) < 0.1 < distance(alone.x, truth)
    assert not helped.draws


@pytest.mark.parametrize("dtype", [complex, np.complex64])
def test_a_complete_sketch_is_the_singular_value_decomposition(dtype):
    matrix = graded(np.random.default_rng(5), 300, 200, 70, decades=3)
    operator = Counted(matrix.astype(dtype))
    block = Block(operator)
    u, s, v = survey_of(block, "cpu").sketch.spectrum
    np.testing.assert_allclose(u * s @ v.conj().T, matrix, atol=1e-7)
    np.testing.assert_allclose(s[:70], np.logspace(0, -3, 70), rtol=1e-4)
    spent = operator.products
    assert v.shape[1] < 100 and survey_of(block, "cpu").sketch is not None and operator.products == spent


def test_lanczos_steps_count_the_singular_values(budget):
    budget(**REGIMES["plain"])
    survey = survey_of(Block(Counted(graded(np.random.default_rng(6), 900, 400, 300, decades=1))), "cpu")
    squares = np.logspace(0, -2, 300)
    assert survey.freedom(0.1) == pytest.approx(np.sum(squares / (squares + 0.1)), rel=0.15)
    assert survey.power == pytest.approx(squares.sum(), rel=0.25)
    assert survey.column_powers is None and survey.balance is None


def spoiled(kind, rng):
    if kind == "columns":
        return complex_normal(rng, 400, 100) * np.logspace(0, -3, 100)
    if kind == "rows":
        places = (np.geomspace(1, 41, 1500) - 1) / 40
        return np.exp(2j * np.pi * np.outer(places, np.arange(200)))
    return graded(rng, 400, 200, 150, decades=6)


@pytest.mark.parametrize(("kind", "sketch_rank"), [("columns", 0), ("rows", 0), ("spectrum", 96)])
def test_each_preconditioner_saves_steps(budget, kind, sketch_rank):
    budget(reduced_rank=0, sketch_rank=sketch_rank, usual=4)
    matrix = spoiled(kind, np.random.default_rng(7))
    problem, _ = measure(np.random.default_rng(8), [matrix], np.zeros(len(matrix), int), noises=[0])
    helped, bare = IterativeSpace(problem, "cpu"), IterativeSpace(problem, "cpu", thinned=False)
    bare.surveys = [replace(bare.surveys[0], sketch=None, column_powers=None, balance=None)]
    misfits = []
    for space in (helped, bare):
        land = landscape(space, noise=1e-6)
        signal = matrix @ land.frame.unknowns(descended(land, np.full((1, matrix.shape[1]), 1e-3 + 0j), 12))[:, 0]
        misfits.append(distance(signal, problem.data) ** 2)
    assert misfits[0] < misfits[1] / 10


def test_memory_stays_far_below_that_of_the_matrix():
    rng, columns = np.random.default_rng(9), 8192
    masks = np.exp(2j * np.pi * rng.random((4, columns)))
    operator = LinearOperator(
        (masks.size, columns),
        lambda x: np.fft.fft(masks * x, norm="ortho").T.ravel(),
        lambda y: np.sum(masks.conj() * np.fft.ifft(y.reshape(-1, 4).T, norm="ortho"), axis=0),
        dtype=complex,
    )
    truth, groups = complex_normal(rng, columns), np.arange(masks.size) // 4
    data = (operator @ truth + NOISE * complex_normal(rng, masks.size)) * np.exp(7j * rng.random(columns))[groups]
    tracemalloc.start()
    result = xnfft.solve(operator, data, groups=groups)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert distance(result.x, truth) < NOISE * np.linalg.norm(truth)
    assert peak < 0.01 * 16 * masks.size * columns


@pytest.mark.parametrize("size", [120, 3])
def test_a_real_sparse_matrix_without_noise_at_any_scale(regime, size):
    rng = np.random.default_rng(10)
    matrix, truth = 1e-9 * sparse.csr_array(rng.normal(size=(120, 10))), 1e-7 * complex_normal(rng, 10)
    fit = default_solver(Problem([Block(matrix)], matrix @ truth, np.arange(120) // size), Settings(restarts=1))
    assert np.linalg.norm(fit.x - truth) < 1e-5 * np.linalg.norm(truth)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_useless_operator_is_refused(value):
    with pytest.raises(xnfft.InputError, match="only zeros, or numbers that are not finite"):
        survey_of(Block(Counted(np.full((9, 3), value))), "cpu")


@pytest.mark.parametrize("coherent_dims", [None, "channel"])
def test_an_antenna_is_retrieved_and_judged(budget, coherent_dims):
    budget(**REGIMES["plain"], usual=40, draws=2, restarts=1)
    antenna = Antenna()
    solution = sphere_campaign(antenna, coherent_dims, count=100).nfft.retrieve(engine="direct")
    deviation = antenna.deviation(solution, fit_scale=coherent_dims is not None)
    assert deviation < -40 and solution.reliable.item()
    assert deviation < solution.error_estimate.item() + 6


def test_an_undetermined_antenna_is_not_called_reliable(budget):
    budget(**REGIMES["plain"], usual=20, draws=2, restarts=1, lift=2)
    campaign = sphere_campaign(Antenna(), "", count=40, channels=1, radii=(30.0,), snr=50)
    with pytest.warns(xnfft.UnreliableWarning):
        solution = campaign.nfft.retrieve(engine="direct")
    assert Antenna().deviation(solution) > -20 and not solution.reliable.item()
