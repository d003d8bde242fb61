"""Sets of plausible errors of a far field. Angles are in degrees."""

from collections.abc import Callable

import numpy as np

from xnfft._forward.geometry.directions import normalized, spherical_frame
from xnfft._results.analysis.sky import CopolarSky, Sky, SolutionSky, intensity_of
from xnfft._util.polarization import restricted
from xnfft._util.types import Array

# From lists of θ and φ to fields of shape (2, direction, column). The columns are equally likely errors.
Errors = Callable[[Array, Array], Array]

# Enough columns to give a standard deviation to a tenth, and enough sources for a field that looks Gaussian.
_RANDOM_COLUMNS, _RANDOM_SOURCES = 48, 96


def whole_of(sky: Sky) -> Sky:
    return sky.whole if isinstance(sky, CopolarSky) else sky


def of_sources(sky: Sky, columns: Array) -> Errors:
    """From errors of a solution's coefficients."""
    solution = whole_of(sky)
    assert isinstance(solution, SolutionSky)
    return lambda theta, phi: as_known(sky, solution.radiate(columns, theta, phi), phi)


def as_known(sky: Sky, fields: Array, phi: Array) -> Array:
    """Without the cross-polar part, if that was not measured."""
    return fields if sky.measured is None else restricted(fields, phi[:, None], sky.measured)


def stray(sky: Sky, size: Callable[[Array, Array], Array], electrical_radius: float, center: Array) -> Errors:
    """Fields with a given root-mean-square size, from random dipoles on a sphere. ``center`` is k times its centre."""
    rng = np.random.default_rng(0)
    places = center + electrical_radius * normalized(rng.normal(size=(_RANDOM_SOURCES, 3)))
    moments = rng.normal(size=(_RANDOM_SOURCES, 3, 2 * _RANDOM_COLUMNS)).view(complex)

    def errors(theta: Array, phi: Array) -> Array:
        radial, *tangents = spherical_frame(np.radians(theta), np.radians(phi))
        vectors = np.tensordot(np.exp(1j * radial @ places.T), moments, 1)
        fields = as_known(sky, np.einsum("tda,dac->tdc", tangents, vectors), phi)
        return fields * (size(theta, phi) / np.sqrt(intensity_of(fields).mean(axis=-1)))[:, None]

    return errors
