"""Costs that ``method=`` takes, alone or weighted and added. Subclass :class:`Formulation` for one of your own.

Examples
--------
>>> MagnitudeFit() + 0.5 * ConjugateProducts() + 1e-6 * L2()
MagnitudeFit(exponent=1.0) + 0.5 * ConjugateProducts() + 1e-06 * L2()
"""

from xnfft._solvers.methods.costs import (
    L1,
    L2,
    CosineSimilarity,
    MagnitudeFit,
    PhaseInvariant,
    ProjectorSources,
    ScaleInvariant,
    SpatialDerivative,
)
from xnfft._solvers.methods.phase_costs import (
    ConjugateProducts,
    LeastSquares,
    LinearCombinations,
    PhaseDifferences,
    PhaseOnly,
)
from xnfft._solvers.optimize.formulation import Formulation

__all__ = [
    "L1",
    "L2",
    "ConjugateProducts",
    "CosineSimilarity",
    "Formulation",
    "LeastSquares",
    "LinearCombinations",
    "MagnitudeFit",
    "PhaseDifferences",
    "PhaseInvariant",
    "PhaseOnly",
    "ProjectorSources",
    "ScaleInvariant",
    "SpatialDerivative",
]
