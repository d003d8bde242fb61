"""Quick fits of a share of the samples, by which boxes are compared.

The residual alone cannot compare them: sources in the wrong place fit an open scan almost as well, with huge currents
that cancel on the scan and radiate elsewhere. So a box pays for the strength of its currents, and for its size.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from xnfft._forward.geometry.surfaces import Box
from xnfft._forward.operators.basis import Engine
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.dipoles import Dipoles
from xnfft._forward.sources.ground import Ground
from xnfft._forward.sources.layout import lay_out
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import set_up
from xnfft._retrieval.site.sight import Sight
from xnfft._solvers.problem import Block, Problem
from xnfft._solvers.run import run_method
from xnfft._solvers.settings import Settings
from xnfft._util.types import Array

# For a closed box and for an aperture: the kind of dipoles, their number at a point, and their spacing in wavelengths,
# which is just fine enough for a field that propagates. A small box still needs some points.
_DIPOLES = {True: ("huygens", 2, 0.38), False: ("both", 4, 0.45)}
_FEWEST_POINTS = 60
# The least damping, relative to the operator's typical squared singular value, that single precision can hold.
_LEAST_DAMPING = 1e-4
_PHASE_UPDATES = 12
# The permittivity that stands in for an unknown soil. Its error shows in the misfit of all boxes alike.
_MIDDLING_SOIL = 11.0
# In wavelengths. A probe that is closer to a box would read its single dipoles.
_CLEARANCE = 0.2


def unknowns_in(box: Box, wavelength: float) -> float:
    _, each, spacing = _DIPOLES[box._closed()]
    return each * box._area() / (spacing * wavelength) ** 2


def with_some_soil(request: Request) -> Request:
    if request.ground is None or request.ground._known:
        return request
    return replace(request, ground=Ground(request.ground.height, _MIDDLING_SOIL))


def with_phases(block: Block, sight: Sight, seed: int, restarts: int | None = 0) -> tuple[Array, Array]:
    """The default solver's unknowns, and the samples with the group phases that it found."""
    problem = Problem.from_labels([block], sight.samples, sight.groups)
    x = run_method(problem, "auto", True, Settings(seed=seed, restarts=restarts, prior="white", judge=False), {}).x
    return x, problem.aligned(problem.operator @ x)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A box, the samples as it phases them, and its costs as shares of the samples' power.

    Attributes
    ----------
    misfit
        The residual and the strength of the currents, over the samples that the fit leaves unused.
    modes
        How many fields the fit was free to choose.
    left
        The residual alone, over those samples.
    """

    box: Box
    samples: Array
    misfit: float
    modes: float
    left: float

    @property
    def cost(self) -> float:
        """The noise that a fit keeps grows with its modes, so twice as many have to halve the misfit."""
        return self.misfit * self.modes


class Trial:
    """Fits of one sight with the request's probe, gains, obstacles and ground. ``box`` must clear the probes."""

    def __init__(self, sight: Sight, request: Request, box: Box) -> None:
        self.sight, self._request, self._box = sight, with_some_soil(request), box

    @cached_property
    def _receivers(self) -> DipoleSet:
        bare = replace(self._request, sources=None, obstacles=(), ground=None, engine=Engine("dense"))
        return set_up(replace(self.sight.campaign, box=self._box), self.sight.index, bare, self.sight.kept).receivers

    def _matrix(self, box: Box) -> Array:
        """From current densities, so that the operators of all boxes are on one scale."""
        kind, _, spacing = _DIPOLES[box._closed()]
        spacing = min(spacing * self.sight.wavelength, np.sqrt(box._area() / _FEWEST_POINTS))
        request, receivers = self._request, self._receivers
        dipoles = Dipoles(kind=kind, spacing=spacing)
        layout = lay_out(dipoles, request.obstacles, self.sight.k, box, receivers, request.ground)
        matrix = layout.operator(layout.with_reflection(receivers), Engine("dense", "single"))
        return np.asarray(matrix) * np.float32(np.sqrt(box._area()))

    def phased(self, box: Box) -> Array:
        """The samples, with the phases that a retrieval in this box gives them."""
        if self.sight.coherent:
            return self.sight.samples
        return with_phases(Block(self._matrix(box).astype(complex)), self.sight, self._request.settings.seed)[1]

    def fit(self, box: Box, samples: Array, damping: float = 0.0) -> Attempt:
        """From samples whose group phases are about right. ``damping`` is the price of the currents' strength."""
        matrix = self._matrix(box)
        gram = linalg.blas.cherk(1.0, matrix.T, lower=True).conj()
        diagonal = gram.diagonal().real
        typical = (2 * np.linalg.norm(gram) ** 2 - diagonal @ diagonal) / diagonal.sum()
        weight = max(damping, _LEAST_DAMPING) * typical
        gram[np.diag_indices_from(gram)] += weight
        inverse = linalg.lapack.ctrtri(linalg.cholesky(gram, lower=True, check_finite=False), lower=True)[0]
        modes = max(len(gram) - weight * np.linalg.norm(inverse) ** 2, 1.0)
        groups, samples = self.sight.groups, samples.astype(np.complex64)
        for _ in range(1 if self.sight.coherent else _PHASE_UPDATES):
            x = ((inverse @ (samples.conj() @ matrix).conj()).conj() @ inverse).conj()
            signal = matrix @ x
            products = samples.conj() * signal
            turns = np.arctan2(np.bincount(groups, products.imag), np.bincount(groups, products.real))
            samples = samples * np.exp(1j * turns).astype(np.complex64)[groups]
        left = np.linalg.norm(samples - signal) ** 2
        # An unknown phase uses up half a sample.
        given = samples.size - groups.max() / 2
        unused = max(1 - modes / given, 1e-3)
        energy, priced = np.linalg.norm(samples) ** 2, left + weight * np.linalg.norm(x) ** 2
        return Attempt(box, samples, float(priced / energy / unused**2), float(modes), float(left / energy / unused))


def is_clear(box: Box, sight: Sight, request: Request) -> bool:
    """Whether a box keeps off the probes and the ground."""
    if request.ground is not None and box.center[2] - box.size[2] / 2 < request.ground.height - 1e-9 * sight.wavelength:
        return False
    return not Box(box.size + 2 * _CLEARANCE * sight.wavelength, box.center)._contains(sight.positions).any()
