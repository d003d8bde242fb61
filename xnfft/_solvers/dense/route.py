"""The default solver on a dense factorisation."""

import numpy as np
from scipy.optimize import minimize

from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Fit
from xnfft._solvers.settings import Settings
from xnfft._types import Array


def solve_dense(problem: Problem, settings: Settings, start: Array | None = None) -> Fit:
    spectra = [block.spectrum for block in problem.blocks]
    largest = np.array([spectrum.s[0] for spectrum in spectra])
    overlaps = np.hstack([problem.spread[r].T.conj() @ sp.u for r, sp in zip(problem.rows, spectra, strict=True)])
    s = np.concatenate([spectrum.s / spectrum.s[0] for spectrum in spectra])
    norms = np.sqrt(np.bincount(problem.groups, np.abs(problem.data) ** 2))
    total, weight, phases, history = np.sum(norms**2), 1e-5, None, []
    for _ in range(4):
        w = overlaps * (s / np.sqrt(s**2 + weight)) / np.sqrt(total)
        if phases is None:
            scaled = w / np.maximum(norms, 1e-30)[:, None]
            phases = np.exp(1j * np.angle(w @ np.linalg.eigh(scaled.conj().T @ scaled)[1][:, -1]))

        def cost(real: Array, w: Array = w) -> tuple[float, Array]:
            y = real.view(complex)
            v = w @ y
            gradient = 2 * (y - (np.exp(-1j * np.angle(v)) @ w).conj())
            return 1 + real @ real - 2 * np.abs(v).sum(), gradient.view(float)

        options = {"maxiter": 300, "ftol": 0, "gtol": 0}
        found = minimize(cost, (w.conj().T @ phases).view(float), jac=True, method="L-BFGS-B", options=options)
        phases = np.exp(1j * np.angle(w @ found.x.view(complex)))
        history.append(found.fun)
        variance = max(found.fun, 1e-14) * total / (problem.data.size - problem.group_count / 2)
        weight = max(variance / (total / np.sum(s**2)), 1e-13)
    phases = phases / phases[np.argmax(norms)]
    b, rng, xs, draws = problem.spread @ phases, np.random.default_rng(settings.seed), [], []
    for rows, (u, s, v) in zip(problem.rows, spectra, strict=True):
        denominator = s**2 + weight * s[0] ** 2
        xs.append(v @ (s / denominator * (u.conj().T @ b[rows])))
        draws.append(v @ (np.sqrt(variance / 2 / denominator)[:, None] * rng.normal(size=(s.size, 32)).view(complex)))
    ranks = np.array([np.sum(sp.s**2 > weight * sp.s[0] ** 2) for sp in spectra])
    noise = np.full(len(spectra), np.sqrt(variance))
    return Fit(
        np.concatenate(xs),
        noise,
        weight * largest**2,
        ranks,
        largest,
        problem.group_count == 1,
        np.array(history),
        np.vstack(draws),
    )
