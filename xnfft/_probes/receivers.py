"""From sample positions to receiving dipoles."""

from typing import Any, NamedTuple

import numpy as np

from xnfft._operators.dipole_set import DipoleSet
from xnfft._types import Array


class Sampling(NamedTuple):
    """Where and how the samples are taken, in the flat order position, polarization, channel.

    Vectors have the shape (sample, 3). A sample that was never taken may have a NaN position.
    """

    shape: tuple[int, int, int]
    positions: Array
    polarizations: Array
    boresights: Array | None = None


def receivers_for(sampling: Sampling, probe: Any, frequency: float, keep: Array) -> DipoleSet:
    """The receivers of the samples where the mask is true."""
    return DipoleSet.single(sampling.positions[keep], electric=sampling.polarizations[keep])


def field_receivers(points: Array) -> DipoleSet:
    """Six receivers at each point, which read the components of E and then those of ηH."""
    weights = np.tile(np.eye(6), (len(points), 1))
    return DipoleSet.single(np.repeat(points, 6, axis=0), weights[:, :3], weights[:, 3:])
