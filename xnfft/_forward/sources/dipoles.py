"""Tangential dipoles on a surface."""

import numpy as np

from xnfft._forward.geometry.directions import tangents_of
from xnfft._forward.geometry.surfaces import Box, Patches, Surface, check_surface
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.model import SourceModel, need_box
from xnfft._util.errors import check_choice
from xnfft._util.resources import check_memory
from xnfft._util.types import Measure
from xnfft._util.units import as_scalar

# In wavelengths. One kind alone has half the unknowns at each point, so it needs more points.
_SPACING = {"both": 0.35, "electric": 0.25, "magnetic": 0.25, "huygens": 0.25}
# A small antenna still needs its higher multipoles.
_FEWEST_POINTS = 100
_BYTES_PER_POINT = 4000


class Dipoles(SourceModel):
    """Tangential Hertzian and Fitzgerald dipoles on a surface (Paulus 2022, 2.2).

    Parameters
    ----------
    surface
        A surface around the antenna, or its aperture. By default, the campaign's box.
    kind
        ``"both"``, ``"electric"``, ``"magnetic"``, or ``"huygens"`` for crossed pairs that radiate outwards.
    spacing
        The distance between dipoles. By default 0.35 wavelengths for ``"both"`` and 0.25 for the others,
        and less on a small surface.
    """

    def __init__(self, surface: Surface | None = None, kind: str = "both", spacing: Measure = None) -> None:
        if surface is not None:
            check_surface(surface)
        check_choice(kind, _SPACING, "kind of dipole")
        self.surface, self.kind = surface, kind
        self.spacing = None if spacing is None else as_scalar(spacing, "m", "spacing", positive=True)

    def __repr__(self) -> str:
        return f"Dipoles({self.surface!r}, kind={self.kind!r}, spacing={self.spacing!r})"

    def _surface(self, box: Box | None) -> Surface:
        return self.surface or need_box(box)

    def _part(self, k: float, box: Box | None) -> Part:
        surface = self._surface(box)
        spacing = self.spacing or min(_SPACING[self.kind] * 2 * np.pi / k, np.sqrt(surface._area() / _FEWEST_POINTS))
        check_point_count(surface, spacing, k)
        return tangential_dipoles(surface._patches(spacing), self.kind)


def check_point_count(surface: Surface, spacing: float, k: float) -> None:
    area, wavelength = surface._area(), 2 * np.pi / k
    count = area / spacing**2
    check_memory(
        _BYTES_PER_POINT * count,
        f"A surface of {area / wavelength**2:.3g} square wavelengths, with {count:.3g} source points,",
        "Check the units of the frequency, the antenna's size and the spacing.",
    )


def tangential_dipoles(patches: Patches, kind: str) -> Part:
    points, normals, areas = patches
    first, second = tangents_of(normals)
    none = np.zeros_like(first)
    electric, magnetic = {
        "both": ([first, second, none, none], [none, none, first, second]),
        "electric": ([first, second], [none, none]),
        "magnetic": ([none, none], [first, second]),
        "huygens": ([first, second], [second, -first]),
    }[kind]
    each, count = len(electric), len(electric) * len(points)
    dipoles = DipoleSet(
        np.repeat(points, each, axis=0),
        np.stack(electric, axis=1).reshape(-1, 3),
        np.stack(magnetic, axis=1).reshape(-1, 3),
        np.arange(count),
        count,
        np.repeat(normals * areas[:, None], each, axis=0),
    )
    return Part(dipoles, prior=np.repeat(np.sqrt(areas / areas.sum() / each), each))
