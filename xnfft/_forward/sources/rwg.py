"""Rao–Wilton–Glisson currents on a mesh."""

import numpy as np

from xnfft._forward.geometry.directions import normalized
from xnfft._forward.geometry.mesh import ConvexHull, Mesh
from xnfft._forward.geometry.surfaces import Box, Surface
from xnfft._forward.geometry.triangles import area_vectors, bisected, shared_edges, welded
from xnfft._forward.operators.basis import Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.sources.dipoles import check_point_count
from xnfft._forward.sources.model import SourceModel
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import Measure
from xnfft._util.units import as_scalar

# The longest edge, in wavelengths.
_SPACING = {"both": 0.45, "electric": 0.3, "magnetic": 0.3, "huygens": 0.3}
# Barycentric points of the three-point rule, which is exact for quadratics.
_RULE = (np.ones((3, 3)) + 3 * np.eye(3)) / 6


class Rwg(SourceModel):
    """Rao–Wilton–Glisson currents, one for each inner edge of a mesh and kind of current (Knapp 2017).

    Parameters
    ----------
    mesh
        A :class:`Mesh`, :class:`ConvexHull` or :class:`Box` around the antenna, or its aperture.
    kind
        As for :class:`Dipoles`.
    spacing
        The longest edge; longer ones are halved until they fit. By default 0.45 wavelengths for ``"both"`` and 0.3
        for the others, and less on a small surface.

    Notes
    -----
    A function grows linearly from the free corner of one triangle to the shared edge, and falls to the free corner
    of the other. Three dipoles on each triangle integrate it. The moments of its two halves add up, in
    length, to that of one dipole with the same coefficient. With ``"both"``, the electric coefficients come first.
    """

    def __init__(self, mesh: Mesh | Box, kind: str = "both", spacing: Measure = None) -> None:
        if not isinstance(mesh, Mesh | Box):
            raise InputError(f"mesh must be an xnfft.Mesh, ConvexHull or Box; got {mesh!r}.")
        check_choice(kind, _SPACING, "kind of current")
        self.mesh, self.kind = mesh, kind
        self.spacing = None if spacing is None else as_scalar(spacing, "m", "spacing", positive=True)

    def __repr__(self) -> str:
        return f"Rwg({self.mesh!r}, kind={self.kind!r}, spacing={self.spacing!r})"

    def _surface(self, box: Box | None) -> Surface:
        return self.mesh

    def _part(self, k: float, box: Box | None) -> Part:
        mesh = self.mesh if isinstance(self.mesh, Mesh) else ConvexHull(self.mesh._corners())
        longest = self.spacing or min(_SPACING[self.kind] * 2 * np.pi / k, np.sqrt(mesh._area() / 20))
        check_point_count(mesh, longest / 4, k)
        vertices, faces = welded(bisected(mesh.vertices[mesh.faces], longest))
        triangle, free_corner = np.divmod(shared_edges(faces)[0], 3)
        if not triangle.size:
            raise InputError(f"No two triangles of {self.mesh!r} share an edge; give a smaller spacing.")
        corners = vertices[faces]
        # From here on the axes are edge, side, point and direction.
        points, patches = (_RULE @ corners)[triangle], area_vectors(corners)[triangle, None] / 3
        currents = (points - corners[triangle, free_corner, None]) * np.array([1, -1])[:, None, None]
        currents /= np.linalg.norm(currents.sum(axis=2), axis=-1).sum(axis=1)[:, None, None, None]
        none = np.zeros_like(currents)
        electric, magnetic = {
            "both": ([currents, none], [none, currents]),
            "electric": ([currents], [none]),
            "magnetic": ([none], [currents]),
            "huygens": ([currents], [np.cross(normalized(patches), currents)]),
        }[self.kind]
        shape, count = (len(electric), *points.shape), len(electric) * len(points)
        dipoles = DipoleSet(
            np.broadcast_to(points, shape).reshape(-1, 3),
            np.reshape(electric, (-1, 3)),
            np.reshape(magnetic, (-1, 3)),
            np.repeat(np.arange(count), 6),
            count,
            np.broadcast_to(patches, shape).reshape(-1, 3),
        )
        areas = np.tile(np.linalg.norm(patches, axis=-1).sum(axis=(1, 2)), len(electric))
        return Part(dipoles, prior=np.sqrt(areas / areas.sum()))
