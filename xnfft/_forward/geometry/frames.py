"""Changes of the coordinate frame."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from xnfft._forward.geometry.surfaces import as_direction
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_array, as_scalar, as_vector

# A matrix that was typed with three decimals is a rotation to about this.
_ROUNDING = 3e-3


class Motion(NamedTuple):
    """A point r becomes matrix·r + shift."""

    matrix: Array
    shift: Array

    @property
    def turns(self) -> bool:
        return not np.array_equal(self.matrix, np.eye(3))

    def vectors(self, vectors: Array) -> Array:
        return vectors @ self.matrix.T

    def points(self, points: Array) -> Array:
        return self.vectors(points) + self.shift


def to_origin(origin: Measure) -> Motion:
    # A figure such as the phase centre comes with a dimension of one frequency.
    if (squeeze := getattr(origin, "squeeze", None)) is not None:
        origin = squeeze()
    return Motion(np.eye(3), -as_vector(origin, "m", "origin"))


def as_rotation(rotation: Any, about: Measure) -> Motion:
    """From an angle and an axis, a matrix, or SciPy's ``Rotation``."""
    values = rotation.as_matrix() if isinstance(rotation, Rotation) else as_array(rotation, "degree", "rotation")
    if values.size == 1:
        if about is None:
            raise InputError('An angle needs an axis, such as about="z" or about=(1, 1, 0).')
        if isinstance(about, str):
            check_choice(about, "xyz", "axis")
        axis = np.eye(3)["xyz".index(about)] if isinstance(about, str) else as_direction(about, "about")
        values = Rotation.from_rotvec(as_scalar(values, "degree", "rotation") * axis, degrees=True).as_matrix()
    elif values.shape != (3, 3):
        raise InputError(
            f"rotation has the shape {values.shape}; give one angle and about=, a 3 × 3 matrix, or one "
            'scipy.spatial.transform.Rotation, such as Rotation.from_euler("ZYZ", angles, degrees=True).'
        )
    elif about is not None:
        raise InputError("about= goes with an angle; a matrix or a Rotation has an axis of its own.")
    elif np.abs(values @ values.T - np.eye(3)).max() > _ROUNDING or np.linalg.det(values) < 0:
        raise InputError("rotation is no rotation matrix: its rows must be orthogonal unit vectors, and right-handed.")
    # Rounded, so that quarter turns are exact.
    return Motion(Rotation.from_matrix(values).as_matrix().round(15) + 0.0, np.zeros(3))
