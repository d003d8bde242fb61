"""The methods that minimise a formulation on the shared core."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from xnfft._solvers.methods import costs, phase_costs
from xnfft._solvers.methods.algebra import diagonal
from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel, phase_of
from xnfft._solvers.methods.phase_costs import with_combinations
from xnfft._solvers.optimize.descent import Objective, no_cost
from xnfft._solvers.optimize.formulation import Formulation
from xnfft._util.errors import InputError
from xnfft._util.types import Array


def own_formulation(formulation: Formulation, job: Job) -> Array:
    return job.fit(formulation, guide=with_combinations if formulation.needs == "phase differences" else None)


def magnitude_fit(job: Job, *, exponent: float = 1.0) -> Array:
    return job.fit(costs.MagnitudeFit(exponent))


def scale_invariant(job: Job, *, exponent: float = 1.0) -> Array:
    return job.fit(costs.ScaleInvariant(exponent))


def cosine_similarity(job: Job, *, exponent: float = 1.0, power: float = 1.0) -> Array:
    return job.fit(costs.CosineSimilarity(exponent, power))


def normal_error(job: Job, *, exponent: float = 1.0) -> Array:
    """Paulus (A.34), with x = Aᴴ·u. In whitened unknowns it would be the same as (5.16)."""
    model = job.model("sources")
    start = model.size * model.inverse.rmatvec(job.start(model))
    return job.fit(costs.MagnitudeFit(exponent), model.substituted(model.operator.H * (1 / model.size)), start)


def phase_objective(model: ScaledModel) -> Objective:
    """Paulus (5.38), whose unknowns are the real phases of the samples."""

    def cost(phases: Array) -> tuple[float, Array]:
        coherent = model.magnitudes * np.exp(1j * phases)
        value, gradient = costs.outside_range(coherent, model)
        return value, (coherent.conj() * gradient).imag

    return Objective(diagonal(np.ones(model.size)), no_cost, cost)


def projector_phases(job: Job) -> Array:
    model = job.model()
    start = np.angle(model.operator @ job.start(model))
    return job.descend(phase_objective(model), start, partial(_from_phases, model))


def _from_phases(model: ScaledModel, phases: Array) -> Array:
    return model.basis @ (model.inverse @ (model.magnitudes * np.exp(1j * phases)))


def spatial_derivative(
    job: Job, *, derivatives: Any = None, derivative_operator: Any = None, differences: Any = None
) -> Array:
    """Measured derivatives if there are any, or else differences: by default, those of consecutive samples."""
    model = job.model()
    if (derivatives is None) != (derivative_operator is None):
        raise InputError(
            "'spatial-derivative' needs derivatives, of shape (direction, sample), together with "
            "derivative_operator, the derivative of A; or neither, to take differences of the magnitudes."
        )
    if derivatives is not None:
        measured, operator = job.per_block(derivatives, "derivatives") + job.per_block(derivative_operator, "operator")
        return job.fit(costs.SpatialDerivative(measured, operator), model)
    if differences is None:
        matrix = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(model.size - 1, model.size), format="csr")
    else:
        (matrix,) = job.per_block(differences, "differences")
        if getattr(matrix, "shape", ())[1:] != (model.size,):
            raise InputError(f"differences must be a real matrix with a column for each of the {model.size} samples.")
    return job.fit(costs.MagnitudeDifferences(matrix), model)


def linear_combinations(job: Job, *, combinations: str = "f3", exponent: float = 1.0) -> Array:
    formulation = costs.MagnitudeFit(exponent) + phase_costs.LinearCombinations(combinations, exponent)
    return job.fit(formulation, guide=partial(with_combinations, combinations=combinations))


def conjugate_products(job: Job) -> Array:
    return own_formulation(costs.MagnitudeFit() + phase_costs.ConjugateProducts(), job)


def phase_differences(job: Job, *, normalization: str = "measured") -> Array:
    return own_formulation(phase_costs.PhaseDifferences(normalization), job)


def phase_only(job: Job) -> Array:
    """The spectral starts would need magnitudes, so by default it begins at the fit to unit phasors."""
    model = job.model()
    start = None if "init" in job.options else model.inverse @ phase_of(model.data)
    return job.fit(phase_costs.PhaseOnly(), model, start)
