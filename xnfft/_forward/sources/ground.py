"""A flat ground below the antenna."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.types import WAVE_IMPEDANCE, Array, Measure
from xnfft._util.units import as_scalar

UP = np.array([0.0, 0.0, 1.0])


class Ground:
    """A flat ground at z = ``height``. Antenna and probes are above it.

    The far field of a solution is the antenna's own; ``far_field(field="total")`` is the installed pattern.

    Parameters
    ----------
    height
        The z of its surface.
    permittivity
        The soil's relative permittivity, a real number from 1 up. If no material is given, permittivity and
        conductivity are fitted to the samples.
    conductivity
        The soil's conductivity, such as ``"5 mS/m"``. With a permittivity, it is zero by default.
    pec
        Whether the ground is a perfect conductor, such as a metal floor.

    Examples
    --------
    >>> Ground(height="-2 m", permittivity=13, conductivity="5 mS/m")
    Ground(height=-2, permittivity=13, conductivity=0.005)
    """

    def __init__(
        self, height: Measure = 0, permittivity: Measure = None, conductivity: Measure = None, pec: bool = False
    ) -> None:
        if not isinstance(pec, bool | np.bool_):
            raise InputError(f"pec must be True or False; got {pec!r}.")
        if pec and (permittivity is not None or conductivity is not None):
            raise InputError("A perfect conductor has no permittivity or conductivity; give pec=True or a material.")
        if permittivity is None and conductivity is not None:
            raise InputError("conductivity needs a permittivity beside it. Give both, or neither to have them fitted.")
        if isinstance(permittivity, complex | np.complexfloating):
            raise InputError("permittivity must be real; give the loss as conductivity, which is ω·ε₀·ε″ in S/m.")
        self.height, self.pec = as_scalar(height, "m", "height"), bool(pec)
        self.permittivity: float | None = None
        self.conductivity: float | None = None
        if permittivity is not None:
            self.permittivity = as_scalar(permittivity, "1", "permittivity")
            self.conductivity = 0.0 if conductivity is None else as_scalar(conductivity, "S/m", "conductivity")
            if self.permittivity < 1:
                raise InputError(f"permittivity is relative to vacuum, so at least 1; got {self.permittivity:g}.")
            if self.conductivity < 0:
                raise InputError(f"conductivity must not be negative; got {self.conductivity:g} S/m.")

    def __repr__(self) -> str:
        material = ", pec=True" if self.pec else ""
        if self.permittivity is not None:
            material = f", permittivity={self.permittivity:.9g}, conductivity={self.conductivity:.9g}"
        return f"Ground(height={self.height:.9g}{material})"

    @property
    def _known(self) -> bool:
        return self.pec or self.permittivity is not None

    def _at(self, k: float) -> "HalfSpace":
        if self.pec:
            return HalfSpace(UP, self.height, 1.0, np.inf)
        if self.permittivity is None or self.conductivity is None:
            raise InputError(
                "Only retrieve() on samples can fit an unknown soil. Give the ground a permittivity and a "
                "conductivity, or pec=True."
            )
        return HalfSpace(UP, self.height, self.permittivity, self.conductivity)


class FittedGround(Ground):
    """The soils that were fitted at a few wavenumbers, and straight lines between them."""

    def __init__(self, soils: Mapping[float, Ground]) -> None:
        self._wavenumbers = sorted(soils)
        self._soils = [soils[k] for k in self._wavenumbers]
        super().__init__(self._soils[0].height)

    @property
    def _known(self) -> bool:
        return True

    def _at(self, k: float) -> "HalfSpace":
        materials = np.array([(soil.permittivity, soil.conductivity) for soil in self._soils])
        permittivity, conductivity = (float(np.interp(k, self._wavenumbers, values)) for values in materials.T)
        return HalfSpace(UP, self.height, permittivity, conductivity)


def check_ground(ground: object) -> None:
    if ground is not None and not isinstance(ground, Ground):
        raise InputError(f"ground must be an xnfft.Ground, such as xnfft.Ground(height=0); got {ground!r}.")


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """The ground at one frequency, in any frame: it fills normal·r < height. A conductor's conductivity is infinite."""

    normal: Array
    height: float
    permittivity: float
    conductivity: float

    @property
    def perfect(self) -> bool:
        return bool(np.isinf(self.conductivity))

    def altitude(self, points: Array) -> Array:
        return points @ self.normal - self.height

    def flipped(self, vectors: Array) -> Array:
        """With the vertical component reversed."""
        return vectors - 2 * (vectors @ self.normal)[..., None] * self.normal

    def mirrored(self, points: Array) -> Array:
        return self.flipped(points) + 2 * self.height * self.normal

    def complex_permittivity(self, k: float) -> complex:
        return complex(self.permittivity, -self.conductivity * WAVE_IMPEDANCE / k)

    def fresnel(self, cosines: Array, k: float) -> tuple[Array, Array, Array]:
        """The reflection of plane waves relative to a conductor's, by the cosine of their angle from the normal.

        Returns
        -------
        vertical, horizontal
            For E in the plane of incidence, and across it.
        split
            (horizontal − vertical) / sin², which stays finite at normal incidence.
        """
        if self.perfect:
            return np.ones_like(cosines), np.ones_like(cosines), np.zeros_like(cosines)
        epsilon = self.complex_permittivity(k)
        # The tiny term keeps a ground of vacuum from giving 0/0 at the horizon.
        root = np.sqrt(epsilon - 1 + cosines**2 + 1e-30)
        vertical = (epsilon * cosines - root) / (epsilon * cosines + root)
        return vertical, (root - cosines) / (root + cosines), 2 * (root - cosines) / (epsilon * cosines + root)

    def reflected_far_field(self, downward: Array, directions: Array, k: float) -> Array:
        """The reflection in upward directions, from the Cartesian far field in the flipped directions.

        Fields have the shape (direction, 3, column).
        """
        cosines = directions @ self.normal
        image = -self.flipped(downward.transpose(0, 2, 1)) * np.exp(2j * k * self.height * cosines)[:, None, None]
        vertical, _, split = (factor[:, None, None] for factor in self.fresnel(cosines, k))
        across = np.cross(self.normal, directions)[:, None]
        return (vertical * image + split * np.sum(image * across, axis=2, keepdims=True) * across).transpose(0, 2, 1)
