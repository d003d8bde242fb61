"""The error to expect of a scan, from test antennas and the dense operator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh

from xnfft._datasets.solution import Radiator
from xnfft._forward.operators.basis import Engine
from xnfft._results.fields.far_field import Radiation
from xnfft._retrieval.setup.setup import Setup
from xnfft._retrieval.verdict.gauge import Component
from xnfft._simulate.arguments import complex_normal
from xnfft._simulate.measure import received
from xnfft._solvers.default.evidence import expected_curvature, factored_errors, phase_freedoms
from xnfft._solvers.problem import Problem, adjoint_product
from xnfft._solvers.spaces.factored import FactoredCurvature
from xnfft._solvers.spaces.modal import ModalFrame, ModalSpace
from xnfft._util.types import Array

# Knapp (2021, VI-A) counts the singular values down to this share of the largest.
_INDEPENDENT = 1e-5
# With this share of a prior left over all modes together, an undetermined phase is about a radian off.
_PRIOR_LEFT = 0.25
_ROWS_AT_ONCE = 512


@dataclass(eq=False)
class Probing:
    """A test antenna as one frequency of the scan sees it, and its fit with known phases.

    Samples are in units of the noise, so that frequencies can be joined.
    """

    setup: Setup
    antenna: Radiator
    angles: tuple[Array, Array]
    clean: Array
    noisy: Array

    @classmethod
    def of(
        cls, setup: Setup, antenna: Radiator, angles: tuple[Array, Array], snr: float, rng: np.random.Generator
    ) -> "Probing":
        clean = received(antenna, setup.receivers, Engine("direct"))
        clean *= 10 ** (snr / 20) / np.abs(clean).max()
        return cls(setup, antenna, angles, clean, clean + complex_normal(rng, clean.size))

    @cached_property
    def weight(self) -> float:
        """The Tikhonov weight under which the samples are likeliest."""
        u, s, _ = self.setup.block.spectrum
        weights = s[0] ** 2 * np.logspace(2, -16, 181)
        variances = 1 + s**2 / weights[:, None]
        costs = np.sum(np.log(variances) + np.abs(self.noisy.conj() @ u) ** 2 / variances, axis=1)
        return float(weights[np.argmin(costs)])

    @property
    def rank(self) -> int:
        return int(np.sum(self.setup.block.spectrum.s**2 > self.weight))

    @cached_property
    def truth(self) -> Array:
        return self.field_of(self.antenna)

    def field_of(self, radiator: Radiator) -> Array:
        """Its θ and φ components, with one column."""
        return Radiation(radiator).field(*self.angles)[..., None]

    def fitted(self, samples: Array) -> Array:
        """The unknowns for coherent samples."""
        u, s, v = self.setup.block.spectrum
        return v @ (s / (s**2 + self.weight) * adjoint_product(u, samples))

    def errors(self, draws: Array, component: Component | None = None) -> tuple[float, float]:
        """The error with known phases, and the median one with columns of errors of the unknowns."""
        columns = np.column_stack([self.fitted(self.noisy), self.fitted(self.clean), draws])
        fields, truth = self.setup.radiate(columns, *self.angles), self.truth
        if component is not None:
            fields, truth = component(fields)[None], component(truth)[None]
        known, fit = deviation(fields[..., :1], truth), fields[..., 1:2]
        scale, shrunk = np.vdot(fit, truth) / np.vdot(fit, fit), np.linalg.norm(truth) / np.linalg.norm(fit)
        total = np.abs(scale * fit - truth + shrunk * _across(fields[..., 2:], fit)).max(axis=(0, 1))
        return known, max(known, float(np.median(total) / np.abs(truth).max()))

    def shift(self, changes: Array) -> float:
        """The root mean square of the largest far-field deviations that columns of changes of the unknowns cause."""
        fields = self.setup.radiate(np.column_stack([self.fitted(self.clean), changes]), *self.angles)
        peaks = np.abs(_across(fields[..., 1:], fields[..., :1])).max(axis=(0, 1))
        return float(np.sqrt(np.mean(peaks**2)) / np.abs(fields[..., 0]).max())


def _across(fields: Array, fit: Array) -> Array:
    """Without what only scales the fit."""
    return fields - fit * np.tensordot(fit[..., 0].conj(), fields, 2) / np.vdot(fit, fit)


def deviation(field: Array, truth: Array) -> float:
    """The largest difference over the peak, after the best complex factor (Paulus 4.15)."""
    scale = np.vdot(field, truth) / (np.vdot(field, field).real + np.finfo(float).tiny)
    return float(np.abs(scale * field - truth).max() / np.abs(truth).max())


def probed_frame(problem: Problem, probings: Sequence[Probing]) -> ModalFrame:
    strengths = np.array([probing.weight**-0.5 for probing in probings])
    return ModalSpace(problem, "cpu").frame(np.ones(strengths.size), strengths)


def error_draws(probings: Sequence[Probing], groups: Array, rng: np.random.Generator) -> list[Array]:
    """For each frequency, draws of the error of the unknowns when the groups' phases are not known.

    Notes
    -----
    These are the solver's own draws, at the true signal. But a prior cannot hold a phase in place, since turning a
    field keeps its norm, and only the curvature of an actual fit shows that. So here the prior is all but taken off the
    modes that the scan sees well; else an undetermined phase would seem to cost only one mode's worth of error.
    """
    problem = Problem([own.setup.block for own in probings], np.concatenate([own.clean for own in probings]), groups)
    white = probed_frame(problem, probings)
    least = _PRIOR_LEFT / np.maximum(white.ranks, 1).sum()
    loosened = [variances / np.minimum(1 / (1 + variances) + least, 1) for variances in white.variances]
    frame = ModalFrame(white.space, white.noise, white.strength, loosened)
    curvature = expected_curvature(frame, frame.adjoint(problem.data[None]), phase_freedoms(frame, problem.data))
    assert isinstance(curvature, FactoredCurvature)
    unknowns = frame.unknowns(factored_errors(frame, curvature, rng, independent=True))
    return [unknowns[columns] for columns in problem.columns]


def twin_fits(probing: Probing, center: Array) -> bool:
    """Whether the conjugate samples, which have the same magnitudes, also fit the sources to within the noise."""
    setup, (u, s, _) = probing.setup, probing.setup.block.spectrum

    def misfit(samples: Array) -> float:
        seen = np.abs(adjoint_product(u, samples)) ** 2
        return float(np.vdot(samples, samples).real - seen @ (s**2 / (s**2 + probing.weight)))

    outgoing = np.exp(-2j * setup.layout.k * np.linalg.norm(setup.positions - center, axis=1))
    best = min(misfit(probing.noisy.conj() * screen) for screen in (1, outgoing))
    return best < misfit(probing.noisy) + 5 * np.sqrt(probing.noisy.size)


def independent_magnitudes(matrix: Array) -> int:
    """The numerical rank of the element-wise |A·Aᴴ|² (Knapp 2021, 19).

    By Sylvester's law, the eigenvalues above a threshold are counted by the pivots of one factorisation.
    """
    squares = np.zeros((len(matrix), len(matrix)), order="F")
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        stop = start + _ROWS_AT_ONCE
        squares[start:stop, :stop] = np.abs(matrix[start:stop].conj() @ matrix[:stop].T) ** 2
        squares[:stop, start:stop] = squares[start:stop, :stop].T
    if len(matrix) == 1:
        return 1
    largest = eigsh(squares, 1, v0=np.ones(len(matrix)), tol=1e-6, return_eigenvectors=False)[0]
    squares[np.diag_indices_from(squares)] -= _INDEPENDENT * largest
    factor, pivots, _ = linalg.lapack.dsytrf(squares, lwork=64 * len(matrix), overwrite_a=True)
    # A 2 × 2 pivot has one eigenvalue of each sign.
    return int(np.sum(pivots < 0) // 2 + np.sum((pivots > 0) & (factor.diagonal() > 0)))
