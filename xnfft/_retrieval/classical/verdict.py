"""The verdict on a classical transform, from the far fields of its plausible errors."""

import numpy as np
from scipy.spatial import KDTree

from xnfft._datasets.findings import ASSUMED, NOT_MENDED, Finding
from xnfft._forward.geometry.coverage import BlindCones
from xnfft._forward.geometry.directions import angles_of, normalized, spherical_frame
from xnfft._retrieval.classical.errors import Changes
from xnfft._retrieval.classical.expansion import Expansion
from xnfft._retrieval.classical.grid import Grid
from xnfft._retrieval.classical.surfaces import Plane
from xnfft._retrieval.verdict.advice import headline
from xnfft._retrieval.verdict.verdict import CAUSES, Verdict
from xnfft._util.types import Array
from xnfft._util.units import decibels

# Each change of the samples: the cause that it counts towards, and what to do if it is the largest.
_CHANGES = {
    "noise": ("noise", "The samples hold noise, echoes or more detail than the steps resolve: take finer steps"),
    "residual": ("residual", "The samples hold more than radiated waves: try the default method, which calibrates"),
    "rim": ("unseen", "The field is still strong where the samples end: scan further, or try the default method"),
    "positions": ("instrument", "The positions are off their grid: use the default method, which allows for that"),
    "polarization": ("unseen", "Measure the second polarization"),
}
# No error is larger than twice the peak.
_LARGEST_ERROR = 2.0


def judge(
    expansion: Expansion, columns: Array, changes: Changes, cones: BlindCones, antenna: Array, tolerance: float
) -> Verdict:
    """``columns`` are the coefficients of the samples, and then those of the changes."""
    grid, mixes = expansion.grid, changes.mixes.copy()
    directions, fields = expansion.radiate(columns / np.abs(columns).max())
    if not (valid := cones.valid(directions)).any():
        text = "The scan has no valid region. Scan further or in finer steps, or give a tighter box."
        found = [Finding("no_valid_region", NOT_MENDED, text)]
        return Verdict(headline=headline(0, 0, tolerance, sound=False), findings=found, errors=columns[:, 1:] @ mixes)
    if not valid.all():
        directions, fields = directions[valid], fields[valid]
    pattern, errors = np.linalg.norm(fields[..., 0], axis=1), np.ascontiguousarray(fields[..., 1:])
    known = _along_probe(grid, directions, errors) if grid.one_polarization else errors
    if (rim := changes.causes == "rim").any():
        shadow = np.max(pattern * _shadow(grid, antenna, directions))
        mixes[rim] *= max(1.0, shadow / (_largest(errors[..., rim], mixes[rim, :1]) + 1e-300))

    def level(fields: Array, cause: str | None = None) -> float:
        if cause is not None:
            own = changes.causes == cause
            return _decibels(_largest(fields[..., own], mixes[own, : own.sum()]) / pattern.max())
        return _decibels(_largest(fields, mixes) / pattern.max())

    estimate = level(errors)
    copolar = min(level(known), estimate) if grid.one_polarization else estimate
    levels, powers = {cause: level(errors, cause) for cause in set(changes.causes)}, dict.fromkeys(CAUSES, 0.0)
    for cause in sorted(levels):
        powers[_CHANGES[cause][0]] += 10 ** (levels[cause] / 10)
    reliable = estimate <= tolerance and not grid.one_polarization
    findings = [
        Finding("classical", ASSUMED, "This method cannot tell a drift, an echo or a misalignment from the antenna.")
    ]
    if grid.one_polarization:
        findings.insert(0, Finding("one_polarization", NOT_MENDED, f"{_CHANGES['polarization'][1]}."))
    if copolar > tolerance:
        cause, text = _CHANGES[worst := max(sorted(levels), key=lambda cause: level(known, cause))]
        findings.insert(0, Finding(cause, NOT_MENDED, f"{text}.", level(known, worst), unit="dB"))
    return Verdict(
        error_estimate=estimate,
        reliable=reliable,
        headline=headline(estimate if reliable else np.inf, copolar, tolerance),
        findings=findings,
        errors=columns[:, 1:] @ mixes,
        copolar_error_estimate=copolar,
        copolar_reliable=copolar <= tolerance,
        by_cause=[_decibels(np.sqrt(power)) for power in powers.values()],
    )


def _decibels(error: float) -> float:
    return float(decibels(min(error, _LARGEST_ERROR)))


def _largest(fields: Array, mixes: Array) -> float:
    """The typical largest deviation among the draws, from fields of shape (direction, component, column)."""
    draws = (fields.reshape(-1, len(mixes)) @ mixes.astype(fields.dtype)).reshape(*fields.shape[:2], -1)
    peaks = np.sum(draws.real**2 + draws.imag**2, axis=1).max(axis=0).astype(float)
    return float(np.mean(peaks**2) ** 0.25)


def _shadow(grid: Grid, antenna: Array, directions: Array) -> Array:
    """The share of the pattern that the rim cuts off: a half where a ray meets it, and none a Fresnel zone within."""
    # Half of what surrounds a sample on the rim is empty, and less of what surrounds one beside a single gap.
    rays = grid.points[grid.visited & (grid.inwardness(0.0)[0] < 0.5)] - antenna
    if not len(rays):
        return np.zeros(len(directions))
    zone = np.sqrt(np.pi / grid.k / np.median(np.linalg.norm(rays, axis=1)))
    gaps = KDTree(normalized(rays)).query(directions, distance_upper_bound=zone)[0]
    return np.maximum(1 - gaps / zone, 0) / 2


def _along_probe(grid: Grid, directions: Array, fields: Array) -> Array:
    """The one component of the fields that the first port determines."""
    vectors = np.broadcast_to(grid.polarization, directions.shape)
    if not isinstance(grid.surface, Plane):
        vectors = np.tensordot(grid.polarization[:2], spherical_frame(*angles_of(directions))[1:], 1)
    return vectors[:, None].astype(fields.dtype) @ fields
