"""Where an iteration begins (Paulus 2022, section 5.3; Fuchs 2020, section II-B)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xnfft._solvers.arrays import complex_normal
from xnfft._solvers.methods.model import ScaledModel, fitted_scale, phase_of
from xnfft._solvers.optimize.krylov import leading
from xnfft._util.types import Array

_LANCZOS_STEPS = 60


class Signal(NamedTuple):
    """A start that is given by its complex value at each sample."""

    values: Array


def _largest(model: ScaledModel, share: float) -> Array:
    return model.magnitudes >= np.quantile(model.magnitudes, 1 - share)


def _optimal(model: ScaledModel) -> Array:
    """Paulus (5.4), which has a pole unless there are more samples than unknowns."""
    excess = model.magnitudes**2 / np.mean(model.magnitudes**2) - 1
    return excess / (excess + np.sqrt(max(model.size / model.unknowns, 1.2)))


def _spectral(weights_of: Callable[[ScaledModel], Array]) -> Callable[[ScaledModel, Array], Array]:
    """The leading eigenvector of Aᴴ·diag(t)·A, Paulus (5.2)."""

    def start(model: ScaledModel, guess: Array) -> Array:
        weights, operator = weights_of(model), model.operator
        # A first product keeps the search out of the operator's null space.
        guess = operator.rmatvec(operator @ guess)
        return leading(lambda x: operator.rmatvec(weights * (operator @ x)), guess, _LANCZOS_STEPS)[1]

    return start


def _null_qr(model: ScaledModel, guess: Array) -> Array:
    """Paulus's Algorithm 6. It needs Q only as the projector Q·Qᴴ."""
    strong = _largest(model, 0.5)
    signal = leading(lambda y: strong * model.project(strong * y), model.operator @ guess, _LANCZOS_STEPS)[1]
    return model.inverse @ (model.magnitudes * phase_of(model.project(signal)))


# Each is given the model and a random vector.
STARTS: dict[str, Callable[[ScaledModel, Array], Array]] = {
    "optimal": _spectral(_optimal),
    "spectral": _spectral(lambda model: model.magnitudes**2),
    "truncated": _spectral(lambda model: _largest(model, 1 / 6)),
    "truncated-spectral": _spectral(lambda model: model.magnitudes**2 * (model.magnitudes <= 3)),
    "weighted": _spectral(lambda model: _largest(model, 0.23) * np.sqrt(model.magnitudes)),
    "null": _spectral(lambda model: _largest(model, 0.5)),
    "null-qr": _null_qr,
    # Least alike to the weak rows means most alike to the rest, and this form cannot end in a null space.
    "orthogonality-promoting": _spectral(lambda model: _largest(model, 1 / 6) / model.row_norms**2),
    "zero-phase": lambda model, guess: model.inverse @ model.magnitudes.astype(complex),
    "random": lambda model, guess: guess,
}


def named_start(name: str, model: ScaledModel, rng: np.random.Generator) -> Array:
    x = STARTS[name](model, complex_normal(rng, model.unknowns))
    return x * fitted_scale(model.operator @ x, model.data)
