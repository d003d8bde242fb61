"""The published methods on plain matrices and operators."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import xnfft
from xnfft._solvers import run
from xnfft._solvers.methods import algebra, linearized
from xnfft._solvers.methods.starts import STARTS

NEED_PHASES = ["phase-differences", "linear-combinations", "conjugate-products"]
ON_MAGNITUDES = [name for name in xnfft.methods() if name not in (*NEED_PHASES, "phase-only", "multi-frequency")]


def problem(m=120, n=10, seed=0, channels=1):
    """A, the true signal, and what a receiver with so many channels keeps of it. No scale is near 1."""
    rng = np.random.default_rng(seed)
    A = 1e-3 * rng.normal(size=(m, 2 * n)).view(complex)
    b, groups = A @ (40 * rng.normal(size=2 * n).view(complex)), np.arange(m) // channels
    return A, b, {"data": b * np.exp(2j * np.pi * rng.random(m))[groups], "groups": groups}


def deviation(signal, truth):
    """In dB, after a common phase but no scale."""
    return 20 * np.log10(
        np.linalg.norm(signal * np.sign(np.vdot(signal, truth)) - truth) / np.linalg.norm(truth) + 1e-20
    )


def published(A, method, **arguments):
    return xnfft.solve(A, method=method, refine=False, **arguments)


def products_only(A):
    return LinearOperator(A.shape, lambda x: A @ x, lambda y: A.conj().T @ y, dtype=complex)


@pytest.fixture(autouse=True)
def no_default_solver(monkeypatch, request):
    """A well-conditioned problem must not pay for it."""
    if "refined" not in request.node.name:
        monkeypatch.setattr(run, "default_solver", None)


@pytest.fixture
def never_formed(monkeypatch):
    monkeypatch.setattr(algebra, "_SMALL_ENTRIES", 0)
    monkeypatch.setattr("xnfft._solvers.problem.Block.spectrum", None)


@pytest.mark.parametrize("method", ON_MAGNITUDES)
def test_recovers_gaussian_problems(method):
    found = [deviation(A @ published(A, method, data=abs(b)).x, b) for A, b, _ in (problem(seed=s) for s in range(10))]
    assert np.mean(np.array(found) <= -45) >= 0.8


@pytest.mark.parametrize("method", sorted({*ON_MAGNITUDES, *NEED_PHASES} - {"phaselift", "phasecut", "direct"}))
def test_matrix_free(method, never_formed):
    A, b, measured = problem(60, 4, channels=2 if method in NEED_PHASES else 1)
    assert deviation(A @ published(products_only(A), method, **measured).x, b) < -45


@pytest.mark.parametrize("method", [name for name in xnfft.methods() if name != "multi-frequency"])
def test_coherent_data_keeps_phase_and_level(method):
    A, b, _ = problem(60, 4)
    assert np.linalg.norm(A @ published(A, method, data=b).x - b) < 5e-3 * np.linalg.norm(b)


@pytest.mark.parametrize("init", STARTS)
def test_starts(init):
    A, b, _ = problem(600, 6)
    signal = A @ published(A, "magnitude-fit", data=abs(b), init=init, iterations=0).x
    alike = abs(np.vdot(signal, b)) / np.linalg.norm(signal) / np.linalg.norm(b)
    assert (alike > 0.9) == (init not in ("random", "zero-phase"))
    assert published(A, "magnitude-fit", data=abs(b), init=init).residual < -100


def test_spectral_start_is_the_leading_eigenvector():
    A, b, _ = problem()
    expected = np.linalg.eigh((A.conj().T * abs(b) ** 2) @ A)[1][:, -1]
    x = published(A, "magnitude-fit", data=abs(b), init="spectral", iterations=0).x
    assert deviation(x / np.linalg.norm(x), expected) < -150


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("domain", ["source", "observation"])
def test_gerchberg_saxton_follows_algorithms_7_to_10(domain, known):
    (A, b, _), start = problem(), np.arange(1, 11) * np.exp(1j * np.arange(10))
    inverse = np.linalg.pinv(A)
    sizes = abs(inverse @ b) if known else None
    restricted = (lambda z: sizes * np.sign(z)) if known else (lambda z: z)
    z = start if domain == "source" else restricted(start)
    for _ in range(3):
        z = restricted(inverse @ (abs(b) * np.sign(A @ z)))
    z = z if domain == "source" else inverse @ (abs(b) * np.sign(A @ z))
    options = {"domain": domain, "source_magnitudes": sizes, "init": start, "iterations": 3}
    assert deviation(published(A, "gerchberg-saxton", data=abs(b), **options).x, z) < -200


@pytest.mark.parametrize(("method", "step"), [("wirtinger-flow", 0.2), ("reweighted-amplitude-flow", 6)])
def test_fixed_steps(method, step):
    A, b, _ = problem()
    assert published(A, method, data=abs(b), step=step).residual < -60


@pytest.mark.parametrize("solver", ["direct", "lsqr", "gmres", "elimination"])
@pytest.mark.parametrize("constraint", ["row", "column"])
@pytest.mark.parametrize("equation", ["6.12", "6.15"])
def test_linearized_variants_solve_6_15(equation, constraint, solver, monkeypatch):
    A, b, measured = problem(60, channels=3)
    measured["data"] += 0.01 * problem(60, seed=1)[1]
    spread = measured["data"][:, None] * (measured["groups"][:, None] == np.arange(20))
    system, pin = spread - A @ np.linalg.pinv(A) @ spread, np.linalg.norm(spread, axis=0).argmax()
    factors = np.insert(np.linalg.lstsq(np.delete(system, pin, axis=1), -system[:, pin])[0], pin, 1)
    expected = np.linalg.pinv(A) @ spread @ factors
    if solver == "elimination":
        monkeypatch.setattr(linearized, "_QR_WORK", 0)
    options = {"equation": equation, "constraint": constraint, "solver": solver.replace("elimination", "direct")}
    x = published(A, "linearized", **measured, **options).x
    assert deviation(x / np.linalg.norm(x), expected / np.linalg.norm(expected)) < -90 and deviation(A @ x, b) < -25


@pytest.mark.parametrize(("m", "solved"), [(39, False), (45, True)])
def test_linearized_needs_condition_6_32(m, solved):
    A, b, measured = problem(m, 30, channels=3)
    assert (deviation(A @ published(A, "linearized", **measured).x, b) < -100) == solved


def tones():
    """Three operators of unequal widths whose rows share a phase."""
    parts, groups = [problem(40, n, seed=n)[:2] for n in (4, 5, 6)], np.tile(np.arange(40), 3)
    data = np.concatenate([b for _, b in parts]) * np.exp(1j * groups**2)
    return parts, {"data": data, "groups": groups}


def worst_tone(parts, x):
    return max(deviation(A @ own, b) for (A, b), own in zip(parts, np.split(x, [4, 9]), strict=True))


@pytest.mark.parametrize("combinations", [None, "f3"])
@pytest.mark.parametrize("equation", [11, 15, 16])
def test_multi_frequency(equation, combinations):
    parts, measured = tones()
    if equation != 11:
        measured["data"][[3, 47, 90]] = np.nan
    options = {"equation": equation, "combinations": combinations, "reference": 1}
    assert worst_tone(parts, published([A for A, _ in parts], "multi-frequency", **measured, **options).x) < -60


@pytest.mark.parametrize("method", ["linearized", "multi-frequency", "conjugate-products", "amplitude-flow"])
def test_several_frequencies_matrix_free(method, never_formed):
    parts, measured = tones()
    result = published([products_only(A) for A, _ in parts], method, **measured)
    assert worst_tone(parts, result.x) < -60 and result.residual < -60


def test_linearized_on_unrelated_matrices():
    parts, measured = tones()
    for arguments in ({"data": abs(measured["data"])}, {"data": measured["data"], "groups": np.arange(120)}):
        assert worst_tone(parts, published([A for A, _ in parts], "linearized", **arguments).x) < -100


def test_spatial_derivative_with_measured_derivatives():
    (A, b, _), slopes = problem(), problem(240, seed=1)[0]
    derivatives = ((slopes @ np.linalg.lstsq(A, b)[0]).reshape(2, -1) / np.sign(b)).real
    result = published(A, "spatial-derivative", data=abs(b), derivatives=derivatives, derivative_operator=slopes)
    assert deviation(A @ result.x, b) < -100


def test_refined_result_from_a_small_operator():
    A, b, measured = problem(channels=2)
    for method in ("auto", "wirtinger-flow"):
        assert deviation(A @ xnfft.solve(products_only(A), method=method, **measured).x, b) < -60


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("gerchberg", {}, "Did you mean 'gerchberg-saxton'"),
        ("fienup", {"iteration": 5}, "Did you mean 'iterations'"),
        ("fienup", {"init": "spectra"}, "Did you mean 'spectral'"),
        ("fienup", {"init": np.ones(3)}, "each of the 10 unknowns"),
        ("fienup", {"iterations": 2.5}, "whole number"),
        ("magnitude-fit", {"exponent": 0}, "positive"),
        ("magnitude-fit", {"exponent": 0.5, "line_search": "exact"}, "quartic"),
        ("wirtinger-flow", {"step": 50}, "diverges"),
        ("spatial-derivative", {"derivatives": np.ones(120)}, "derivative_operator"),
        ("conjugate-products", {}, "needs phase differences.*magnitude-only.*wirtinger-flow"),
        ("phase-only", {}, "needs full phase"),
        ("multi-frequency", {}, "between frequencies"),
    ],
)
def test_refusals(method, options, message):
    A, b, _ = problem()
    with pytest.raises(xnfft.InputError, match=message):
        published(A, method, data=abs(b), **options)


@pytest.mark.parametrize("method", ["phaselift", "phasecut", "phasemax", "direct"])
def test_convex_methods_refuse_before_any_product(method):
    with pytest.raises(xnfft.TooLargeError, match="Use 'auto'"):
        xnfft.solve(LinearOperator((20_000, 900), None, dtype=complex), np.ones(20_000), method=method)
