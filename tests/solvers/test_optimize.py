"""The optimisation core and the formulations, against finite differences and closed forms."""

import numpy as np
import pytest
from scipy import sparse

import xnfft
from xnfft import formulations as forms
from xnfft._solvers.methods import flows
from xnfft._solvers.methods.costs import MagnitudeDifferences
from xnfft._solvers.methods.fits import phase_objective
from xnfft._solvers.methods.model import scaled_model
from xnfft._solvers.optimize.directions import OPTIMIZERS
from xnfft._solvers.optimize.formulation import objective_of
from xnfft._solvers.optimize.line_search import Trial, exact_quartic, strong_wolfe
from xnfft._solvers.problem import Block


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


A, X = normal(0, 48, 6), normal(1, 6)
B = A @ X
MODEL = scaled_model(Block(A), B, np.arange(48) // 3, 2.0, lambda: 0.0)
DERIVATIVES = np.where(np.arange(96) % 7, normal(3, 96).real, np.nan).reshape(2, 48)
FORMULATIONS = [
    *(kind(exponent) for kind in (forms.MagnitudeFit, forms.ScaleInvariant) for exponent in (0.5, 0.8, 1, 2)),
    *(forms.LinearCombinations(name, p) for name in ("f1", "f2", "f3", "6.6") for p in (0.5, 1)),
    forms.CosineSimilarity(),
    forms.CosineSimilarity(0.5, 2),
    forms.PhaseInvariant(),
    forms.ProjectorSources(),
    forms.SpatialDerivative(DERIVATIVES, normal(2, 96, 6)),
    MagnitudeDifferences(sparse.csr_array(normal(4, 30, 48).real)),
    forms.ConjugateProducts(),
    forms.PhaseDifferences(),
    forms.PhaseDifferences("fitted"),
    forms.PhaseOnly(),
    forms.LeastSquares(),
    forms.L1(),
    forms.L2(),
    2 * (forms.MagnitudeFit() + 0.3 * forms.L1()) + forms.ConjugateProducts(),
]


def by_differences(cost, x, step=1e-6):
    """The Wirtinger gradient, one real and one imaginary part at a time."""
    parts = (1, 1j) if np.iscomplexobj(x) else (1,)
    return np.array([sum(p * (cost(x + p * e) - cost(x - p * e)) for p in parts) for e in step * np.eye(x.size)]) / (
        4 * step
    )


@pytest.mark.parametrize("formulation", FORMULATIONS, ids=lambda formulation: str(formulation)[:60])
def test_gradient(formulation):
    x = normal(5, 6)
    expected = by_differences(lambda x: formulation.evaluate(x, MODEL)[0], x)
    assert np.linalg.norm(formulation.evaluate(x, MODEL)[1] - expected) < 1e-6 * np.linalg.norm(expected)


def test_gradient_by_real_phases():
    cost, phases = phase_objective(MODEL).extra, normal(5, 48).real
    np.testing.assert_allclose(cost(phases)[1], by_differences(lambda p: cost(p)[0], phases), atol=1e-8)


@pytest.mark.parametrize("loss", [flows.intensity_loss, flows.amplitude_loss, flows.poisson_loss])
def test_gradient_of_flows(loss):
    signal, magnitudes = normal(5, 48), abs(MODEL.data)
    expected = by_differences(lambda y: loss(y, magnitudes)[0].sum(), signal)
    np.testing.assert_allclose(loss(signal, magnitudes)[1], expected, rtol=1e-5, atol=1e-6)


def test_costs_are_the_printed_ones():
    y, b = normal(5, 48), MODEL.data
    i, j = np.sort(MODEL.pairs, axis=0)
    assert np.array_equal(MODEL.groups[i], MODEL.groups[j]) and i.size == 32
    cosine = abs(y) ** 2 @ abs(b) ** 2 / np.linalg.norm(abs(y) ** 2) / np.linalg.norm(abs(b) ** 2)
    printed = {
        forms.MagnitudeFit(): np.sum((abs(y) ** 2 - abs(b) ** 2) ** 2),
        forms.ScaleInvariant(): np.sum(abs(b) ** 4) * (1 - cosine**2),
        forms.CosineSimilarity(): 48 * (1 - cosine) ** 2,
        forms.LinearCombinations("f2"): np.sum((abs(y[i] - 1j * y[j]) ** 2 - abs(b[i] - 1j * b[j]) ** 2) ** 2),
        forms.ProjectorSources(): np.linalg.norm((A @ np.linalg.pinv(A) - np.eye(48)) @ (abs(b) * y / abs(y))) ** 2,
    }
    for formulation, value in printed.items():
        assert 48 * formulation.misfit(y, MODEL)[0] == pytest.approx(value)


def line_through(seed):
    x, objective = normal(seed, 6), objective_of(forms.MagnitudeFit(), MODEL)
    direction = -objective.at(x, MODEL.operator @ x)[1]
    return objective.line(x, MODEL.operator @ x, direction, MODEL.operator @ direction), x, direction


@pytest.mark.parametrize("guess", [1e-3, 0.1, 30])
def test_exact_step_is_the_best_root_of_5_23(guess):
    line, x, direction = line_through(6)
    y, p = MODEL.operator @ x, MODEL.operator @ direction
    cross, error = (y.conj() * p).real, abs(y) ** 2 - MODEL.magnitudes**2
    quartic = [np.sum(abs(p) ** 4), 4 * cross @ abs(p) ** 2, 4 * cross @ cross + 2 * abs(p) ** 2 @ error]
    quartic += [4 * cross @ error, 0]
    roots = [root.real for root in np.roots(np.polyder(quartic)) if root.imag == 0 and root.real > 0]
    best = min(roots, key=lambda root: np.polyval(quartic, root))
    assert exact_quartic(line, line(0.0), guess, 0.1).step == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("guess", [1e-6, 0.1, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_step_meets_the_strong_wolfe_conditions(guess, seed):
    line = line_through(10 + seed)[0]
    origin = line(0.0)
    found = strong_wolfe(line, origin, guess, 0.1)
    assert found.cost <= origin.cost + 1e-4 * found.step * origin.slope and abs(found.slope) <= -0.1 * origin.slope


def test_search_backs_off_from_nan():
    def line(step):
        return Trial(step, (step - 1) ** 2 if step < 2 else np.nan, 2 * (step - 1))

    assert strong_wolfe(line, line(0.0), 100.0, 0.1).step == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("line_search", ["wolfe", "exact"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_optimizers_descend_to_the_solution(optimizer, line_search):
    result = xnfft.solve(A, abs(B), method="magnitude-fit", refine=False, optimizer=optimizer, line_search=line_search)
    assert result.residual < -120 and np.all(np.diff(result.history) <= 0)


@pytest.mark.parametrize("optimizer", OPTIMIZERS[2:])
def test_conjugate_gradients_solve_a_quadratic_in_n_steps(optimizer):
    options = {"optimizer": optimizer, "line_search": "exact", "iterations": 6, "init": "random"}
    assert xnfft.solve(A, B, method=forms.LeastSquares(), refine=False, **options).residual < -120


def test_l2_is_tikhonov():
    ridge = np.linalg.solve(A.conj().T @ A + 0.1 * np.linalg.norm(A, 2) ** 2 * np.eye(6), A.conj().T @ B)
    for method, options in [
        (forms.LeastSquares() + 0.1 * forms.L2(), {}),
        (forms.LeastSquares(), {"l2": 0.1}),
        ("linearized", {"regularization": -10, "solver": "lsqr"}),
        ("linearized", {"regularization": -10, "solver": "gmres"}),
    ]:
        np.testing.assert_allclose(xnfft.solve(A, B, method=method, refine=False, **options).x, ridge, rtol=1e-4)


def test_l1_finds_few_sources_from_too_few_samples():
    wide, x = normal(7, 20, 40), np.where(np.arange(40) % 15 == 3, 1 + 1j, 0)
    found = xnfft.solve(wide, wide @ x, method=forms.LeastSquares(), l1=1e-3, refine=False).x
    assert np.linalg.norm(found - x) < 0.02 * np.linalg.norm(x)


@pytest.mark.parametrize("method", ["magnitude-fit", "wirtinger-flow", "fienup", "gauss-newton", "projector-phases"])
def test_callback_sees_true_unknowns_and_can_stop(method):
    seen = []

    def callback(iteration, x, cost):
        seen.append((x, cost))
        return iteration == 3

    result = xnfft.solve(1e3 * A, abs(B), method=method, refine=False, callback=callback)
    assert list(result.history) == [cost for _, cost in seen] and len(seen) == 4
    np.testing.assert_allclose(abs(result.x), abs(seen[-1][0]))


class Huber(forms.Formulation):
    def __init__(self, knee=0.05, factor=0.5):
        self.knee, self.factor, self.hook = knee, factor, lambda: None

    def misfit(self, signal, samples):
        error = abs(signal) - samples.magnitudes
        soft = np.hypot(error, self.knee)
        return soft.mean(), self.factor * error / soft * np.sign(signal) / samples.size


def test_own_formulation_resists_outliers():
    spoilt = abs(B) * np.where(np.arange(48) % 16, 1, 0.1)
    errors = []
    for method in (Huber(0.01), "amplitude-flow"):
        x = xnfft.solve(A, spoilt, method=method, refine=False).x
        errors.append(np.linalg.norm(abs(x) - abs(X)))
    assert errors[0] < 0.1 * errors[1]
    assert "0x" not in str(np.float64(2) * Huber() + forms.SpatialDerivative(DERIVATIVES, A))


def test_faulty_formulations_are_named():
    with pytest.warns(xnfft.XnfftWarning, match="2 times the slope"):
        xnfft.solve(A, abs(B), method=Huber(factor=1), refine=False)
    for method, message in [(Huber, r"Huber\(\)"), (forms.Formulation(), "has to define misfit")]:
        with pytest.raises(xnfft.InputError, match=message):
            xnfft.solve(A, abs(B), method=method, refine=False)
    with pytest.raises(xnfft.InputError, match="weight"):
        -1 * Huber()
