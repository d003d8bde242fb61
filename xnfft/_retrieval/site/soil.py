"""Fitting an unknown soil to the samples."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from xnfft._forward.sources.ground import Ground
from xnfft._retrieval.setup.request import Request
from xnfft._retrieval.setup.setup import Setup, set_up
from xnfft._retrieval.site.sight import Sight
from xnfft._retrieval.site.trial import with_phases
from xnfft._solvers.problem import Block
from xnfft._util.errors import warn
from xnfft._util.types import WAVE_IMPEDANCE, Array

# The unknown is the surface impedance 1/√ε, on which the reflection depends almost linearly. A conductor has 0.
# These are middling, dry and wet soil. Where phases are missing, the solver may need a start that is near.
_TYPICAL = 0.3 + 0.02j
_STARTS = (_TYPICAL, 0.55 + 0.02j, 0.08 + 0.04j)
_SMALLEST, _LARGEST = 1e-4, 0.99
_DIFFERENCE = 1e-3
_MOST_STEPS, _LONGEST_STEP = 8, 0.2
# After a step that is this short, the next would be lost in the noise.
_SETTLED = 3e-3
# A share of the samples' power. If more than this is left, another start is tried.
_FITS = 10 ** (-18 / 10)
_SAMPLES_EACH, _FEWEST_SAMPLES = 5, 3000
_MOST_PRODUCTS = 150


def soil_of(impedance: complex, height: float, k: float) -> Ground:
    """The passive soil that is nearest to a surface impedance."""
    size, angle = np.clip(abs(impedance), _SMALLEST, _LARGEST), np.clip(np.angle(impedance), 0, np.pi / 4)
    epsilon = np.exp(-2j * angle) / size**2
    return Ground(height, max(epsilon.real, 1.0), abs(epsilon.imag) * k / WAVE_IMPEDANCE)


def fit_soil(sight: Sight, request: Request) -> Ground:
    """By Gauss–Newton steps, in each of which sources and phases are free to follow."""
    unknowns = sum(basis.size for basis in _set_up(sight.thinned(100), request, _TYPICAL).layout.bases)
    sight, found = sight.thinned(max(_FEWEST_SAMPLES, _SAMPLES_EACH * unknowns)), []
    for start in _STARTS:
        found.append(_descended(sight, request, start))
        if found[-1][0] < _FITS:
            break
    _, impedance, settled = min(found, key=lambda entry: entry[0])
    soil = soil_of(impedance, request.ground.height, sight.k)
    if not settled:
        warn(f"The fit of the soil has not settled; it ended at {soil!r}. Check the height, or give the material.")
    return soil


def _descended(sight: Sight, request: Request, impedance: complex) -> tuple[float, complex, bool]:
    """The share of the power that is left, the impedance, and whether it has settled."""
    for _ in range(_MOST_STEPS):
        setup = _set_up(sight, request, impedance)
        block = Block(setup.layout.operator(setup.receivers, setup.engine))
        x, aligned = with_phases(block, sight, request.settings.seed)
        signal = block.operator @ x
        # Along the ray from zero a step stays passive, and the signal is analytic, so one difference does.
        nudge = _DIFFERENCE * impedance / abs(impedance) * (1 if abs(impedance) < _LARGEST / 2 else -1)
        nudged = _set_up(sight, request, impedance + nudge)
        slope = (nudged.layout.operator(nudged.receivers, nudged.engine) @ x - signal) / nudge
        step = _step(block, sight.groups, signal, aligned - signal, slope)
        soil = soil_of(impedance + step * min(1, _LONGEST_STEP / abs(step or 1)), 0, sight.k)
        before, impedance = impedance, soil._at(sight.k).complex_permittivity(sight.k) ** -0.5
        if abs(impedance - before) < _SETTLED:
            break
    left = float(np.linalg.norm(aligned - signal) ** 2 / np.linalg.norm(aligned) ** 2)
    return left, impedance, abs(impedance - before) < _SETTLED


def _set_up(sight: Sight, request: Request, impedance: complex) -> Setup:
    ground = soil_of(impedance, request.ground.height, sight.k)
    return set_up(sight.campaign, sight.index, replace(request, ground=ground), sight.kept)


def _step(block: Block, groups: Array, signal: Array, residual: Array, slope: Array) -> complex:
    """The change of impedance that explains most of the residual, beyond what sources and group phases can."""
    powers = np.bincount(groups, np.abs(signal) ** 2) + 1e-300
    level = np.linalg.norm(residual) / np.linalg.norm(signal)
    if block.dense:
        u, s, _ = block.spectrum
        strong = np.ascontiguousarray(u[:, s > 0.03 * level * s[0]])
        sources = Block(strong).operator
    else:
        sources = block.operator

    def without_turns(samples: Array) -> Array:
        turns = np.bincount(groups, (signal.conj() * samples).imag) / powers
        return samples - 1j * turns[groups] * signal

    def as_real(values: Array) -> Array:
        return np.ascontiguousarray(values, dtype=complex).view(float)

    following = LinearOperator(
        (2 * sources.shape[0], 2 * sources.shape[1]),
        lambda x: as_real(without_turns(sources @ x.view(complex))),
        lambda y: as_real(sources.H @ without_turns(y.view(complex))),
        dtype=float,
    )

    def unexplained(samples: Array) -> Array:
        wanted = as_real(without_turns(samples))
        return wanted - following @ lsqr(following, wanted, atol=1e-4, btol=1e-4, iter_lim=_MOST_PRODUCTS)[0]

    columns = np.column_stack([unexplained(slope), unexplained(1j * slope)])
    return complex(*np.linalg.lstsq(columns, as_real(residual), rcond=1e-6)[0])
