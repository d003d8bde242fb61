"""Perfect conductors, by the method of auxiliary sources (Paulus 2022, 7.2.2)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from xnfft._forward.geometry.layers import TEST_STEP, graded_layers
from xnfft._forward.geometry.surfaces import Patches, Surface
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.dipoles import tangential_dipoles
from xnfft._forward.sources.obstacles import Obstacle
from xnfft._util.errors import warn
from xnfft._util.resources import check_memory
from xnfft._util.types import Array
from xnfft._util.units import decibels

# In wavelengths.
_SPACING = 0.25
_FEWEST_POINTS = 200
# Keeps the sources from cancelling each other so finely that single precision or the fast engine would lose the rest.
_DAMPING = 1e-9
_LARGEST_DEFECT = -20.0


class Conductors:
    """Sources inside the obstacles that cancel the tangential E on their surfaces, in the least-squares sense.

    They are Huygens elements, which unlike one kind of dipole have no frequency at which they fail to radiate.
    All obstacles are solved together, so echoes between them count.
    """

    def __init__(self, obstacles: Sequence[Obstacle], k: float, antenna: Array) -> None:
        self._obstacles, self._k, self._antenna = obstacles, k, antenna
        self.sources: list[DipoleSet] = []
        self.parts: list[Part] = []
        skins, depths = [], []
        for obstacle in obstacles:
            surface, spacing = obstacle.surface, obstacle.spacing or _default_spacing(obstacle.surface, k)
            self._check_size(surface._area() / spacing**2)
            inner, skin, depth = graded_layers(surface, spacing, antenna)
            sources = tangential_dipoles(inner, "huygens").basis
            assert isinstance(sources, DipoleSet)
            skins.append(skin)
            depths.append(depth)
            self.sources.append(sources)
            self.parts.append(Part(_with_skin(sources, surface._patches(spacing / 2)), obstacle=True))
        skin = Patches(*map(np.concatenate, zip(*skins, strict=True)))
        self._check_size(sum(sources.count for sources in self.sources) / 2)
        tests = tangential_dipoles(skin, "electric")
        assert isinstance(tests.basis, DipoleSet) and tests.prior is not None
        # What is left along an edge varies too quickly to radiate; at full weight it would shrink the whole echo.
        self._emphasis = np.repeat(np.concatenate(depths), 2)[:, None]
        self.tests = DipoleSet.single(
            tests.basis.positions, tests.basis.electric * tests.prior[:, None] * self._emphasis
        )

    @staticmethod
    def _check_size(points: float) -> None:
        check_memory(
            16.0 * (2 * points) ** 2 * (2 / TEST_STEP**2 + 1),
            f"The boundary condition for {2 * points:,.0f} auxiliary sources",
            "Use pec=False, or check the obstacle's units.",
        )

    @cached_property
    def response(self) -> Array:
        """From the incident field, as ``tests`` reads it, to the coefficients of the sources."""
        matrix = np.hstack([sources.matrix(self.tests, self._k) for sources in self.sources])
        gram = linalg.blas.zherk(1.0, matrix, trans=2)
        gram[np.diag_indices_from(gram)] *= 1 + _DAMPING
        response = linalg.cho_solve(linalg.cho_factor(gram, overwrite_a=True), -matrix.conj().T, overwrite_b=True)
        self._check_boundary(matrix, response)
        return response

    def _check_boundary(self, matrix: Array, response: Array) -> None:
        lamps = DipoleSet.single(np.tile(self._antenna.mean(axis=0), (3, 1)), np.eye(3))
        incident = lamps.matrix(self.tests, self._k)
        left = incident + matrix @ (response @ incident)
        self.defect = decibels(np.linalg.norm(left / self._emphasis) / np.linalg.norm(incident / self._emphasis))
        if self.defect > _LARGEST_DEFECT:
            warn(
                f"The boundary condition on {', '.join(repr(o.surface) for o in self._obstacles)} holds to only "
                f"{self.defect:.0f} dB, so part of the echo remains. Auxiliary sources do poorly on sharp edges and "
                "thin parts; give the obstacle a smaller spacing, or use pec=False."
            )


def _default_spacing(surface: Surface, k: float) -> float:
    return float(min(_SPACING * 2 * np.pi / k, np.sqrt(surface._area() / _FEWEST_POINTS)))


def _with_skin(sources: DipoleSet, skin: Patches) -> DipoleSet:
    """The sources, and silent elements that mark the true surface, so that a stored solution knows its inside."""
    silent = np.zeros_like(skin.points)
    return DipoleSet(
        np.vstack([sources.positions, skin.points]),
        np.vstack([sources.electric, silent]),
        np.vstack([sources.magnetic, silent]),
        np.r_[sources.owner, np.zeros(len(silent), dtype=int)],
        sources.count,
        np.vstack([np.zeros_like(sources.positions), skin.normals * skin.areas[:, None]]),
    )
