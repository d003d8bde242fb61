"""What every real range adds: echoes from the walls, waves between probe and antenna, and a cable that bends."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from xnfft._datasets.solution import Radiator
from xnfft._forward.geometry.directions import normalized
from xnfft._forward.operators.basis import outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._simulate.arguments import complex_normal
from xnfft._util.types import Array

_SCATTERERS, _BENDS, _MOST_REFLECTORS = 30, 4, 400
# The walls' distances, in radii of the scan.
_WALLS = (3.0, 5.0)
# Against the echoes' level: the largest standing wave, and the cable's rms phase in radians.
_STANDING, _CABLE = 3.8, 1.5
# In radians across the scan: how fast the cable's phase may change.
_BENDING = 7.0


@dataclass(frozen=True, eq=False)
class Chamber:
    """``level`` is the echoes' norm relative to the signal's. ``cable`` has a phase for each sample."""

    level: float
    walls: DipoleSet
    strengths: Array
    cable: Array

    @classmethod
    def round(cls, points: Array, level: float, rng: np.random.Generator) -> "Chamber":
        """``points`` has the positioner's place for each sample."""
        offsets = points - (middle := np.nanmean(points, axis=0))
        radius = np.nanmax(np.linalg.norm(offsets, axis=1)) + 1e-9
        places = middle + radius * normalized(rng.normal(size=(_SCATTERERS, 3))) * rng.uniform(
            *_WALLS, (_SCATTERERS, 1)
        )
        walls = DipoleSet.single(places, electric=rng.normal(size=(_SCATTERERS, 3)))
        bends = np.cos(
            offsets / (2 * radius) @ rng.uniform(-_BENDING, _BENDING, (3, _BENDS)) + 2 * np.pi * rng.random(_BENDS)
        )
        return cls(
            level, walls, complex_normal(rng, _SCATTERERS), _CABLE * level * bends.sum(axis=1) / np.sqrt(_BENDS / 2)
        )

    def disturbed(self, clean: Array, present: Array, points: Array, receivers: DipoleSet, radiator: Radiator) -> Array:
        """The samples of one frequency, which were taken at the ``points``."""
        (basis, *_), own = radiator.select()
        coefficients = radiator.coefficients[own]
        places, weights = outline_of([basis]).mean(axis=0)[None], np.ones(1)
        if isinstance(basis, DipoleSet):
            step = 1 + len(basis.positions) // _MOST_REFLECTORS
            moments = np.linalg.norm(np.hstack([basis.electric, basis.magnetic]), axis=1)
            places, weights = basis.positions[::step], (moments * np.abs(coefficients[basis.owner]))[::step]
        blocks = (cdist(own, places) for own in np.array_split(points, 1 + len(points) // 2000))
        bounce = np.concatenate([np.exp(-2j * radiator.k * paths) / paths**2 @ weights for paths in blocks])
        gains = (1 + _STANDING * self.level * bounce / np.abs(bounce).max()) * np.exp(1j * self.cable[present])
        echo = self.walls.matrix(receivers, radiator.k) @ self.strengths
        return gains * clean + self.level * np.linalg.norm(clean) / np.linalg.norm(echo) * echo
