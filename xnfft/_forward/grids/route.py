"""Choosing the linear algebra for a scan: that of a grid, or a preconditioner that follows from the sources."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from xnfft._forward.geometry.directions import fibonacci_directions
from xnfft._forward.grids.beams import smooth_beams
from xnfft._forward.grids.box_modes import BoxModes, is_symmetric
from xnfft._forward.grids.faces import find_faces
from xnfft._forward.grids.hull import Hull, modes_of, orders_of
from xnfft._forward.grids.layers import find_layers
from xnfft._forward.grids.octants import Folded, OctantPattern
from xnfft._forward.grids.plane_grid import PlaneGrid, find_planes
from xnfft._forward.grids.plane_operator import PlaneOperator, periods_for
from xnfft._forward.grids.ring_block import RingBlock
from xnfft._forward.grids.ring_grid import RingGrid, find_rings
from xnfft._forward.grids.ring_modes import RingModes
from xnfft._forward.grids.ring_operator import RingOperator, WavePattern
from xnfft._forward.grids.scan import Scan
from xnfft._forward.grids.surveyed import SurveyedBlock, face_inverse, mode_inverse
from xnfft._forward.operators.basis import Basis, Engine, Part
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.wave_set import WaveSet
from xnfft._solvers.problem import Block
from xnfft._util.types import Array

Grid = PlaneGrid | RingGrid

# Samples times unknowns times the smaller of the two: a factorisation of this size takes a few seconds.
# Rings give singular vectors too, while planes iterate, which is slower where phases are missing.
_QUICKLY_DENSE = {RingGrid: 1e10, PlaneGrid: 2e10}
# Rings leave out what is weaker than this, and the tables of their hull and their far field must fit in memory.
_RING_ACCURACY = 1e-4
_MOST_HULL_ENTRIES = 2**27
_MOST_TABLE_ENTRIES = 2**28
_SPHERE_POINTS = 2000
_CHECKED_SAMPLES = 200
# The relative errors of the product, and of the modes' orthogonality, past which rings are given up.
_MOST_PRODUCT_ERROR = 3e-4
_MOST_SKEW = 1e-8


def find_grid(scan: Scan, basis: Basis, k: float, dense: bool) -> Grid | None:
    """The grid of a scan, unless it is small enough for the ``dense`` engine to be about as quick."""
    rows, columns = len(scan.positions), basis.size
    work = rows * columns * min(rows, columns) if dense else np.inf
    for kind, find in ((PlaneGrid, find_planes), (RingGrid, find_rings)):
        if work > _QUICKLY_DENSE[kind] and (grid := find(scan, basis.outline(), k)) is not None:
            return grid
    return None


def grid_block(grid: Grid, scan: Scan, part: Part, k: float, accuracy: float) -> Block | None:
    """None if the grid does not suit these sources."""
    prior = np.ones(part.basis.size) if part.prior is None else part.prior
    if isinstance(grid, PlaneGrid):
        return _plane_block(grid, scan, part.basis, prior, k, accuracy)
    return _ring_block(grid, scan, part.basis, prior, k) if accuracy >= _RING_ACCURACY else None


def _plane_block(grid: PlaneGrid, scan: Scan, basis: Basis, prior: Array, k: float, accuracy: float) -> Block | None:
    if not isinstance(basis, DipoleSet) or (faces := find_faces(basis)) is None:
        return None
    layers = find_layers(basis, prior, grid.axes)
    if layers is None or (periods := periods_for(grid, layers, k, accuracy)) is None:
        return None
    beams = partial(smooth_beams, scan.positions, basis.outline(), k)
    return SurveyedBlock(PlaneOperator(grid, layers, periods, k, accuracy), partial(face_inverse, faces), beams)


def _ring_block(grid: RingGrid, scan: Scan, basis: Basis, prior: Array, k: float) -> Block | None:
    if isinstance(basis, WaveSet):
        points = grid.local(basis.center + basis.radius * fibonacci_directions(_SPHERE_POINTS))
    elif isinstance(basis, DipoleSet):
        points = grid.local(basis.points)
    else:
        return None
    hull = Hull.around(points, k)
    directions = hull.directions
    if hull.entries(grid) > _MOST_HULL_ENTRIES or hull.holds(grid.probes.positions):
        return None
    pattern: WavePattern | OctantPattern
    if isinstance(basis, WaveSet):
        sources, pattern = None, WavePattern(basis, prior, grid, directions, k)
    else:
        sources = Folded.of(basis, prior, k * points, grid.axes)
        if len(sources.points) * directions.rings * directions.meridians > _MOST_TABLE_ENTRIES:
            return None
        pattern = OctantPattern(sources, directions)
    orders = orders_of(hull, grid, k)
    operator = RingOperator(grid, directions, orders, pattern, basis.size, k)
    modes = RingModes(grid, modes_of(orders, grid), directions)
    if not _is_exact(operator, modes, grid, basis, prior, k):
        return None
    if sources is None:
        return RingBlock.for_waves(operator, modes, prior)
    if not is_symmetric(sources):
        return RingBlock.for_dipoles(operator, modes)
    return RingBlock.for_box(operator, modes, BoxModes(sources, directions, k * grid.local(scan.positions), operator))


def _is_exact(operator: RingOperator, modes: RingModes, grid: RingGrid, basis: Basis, prior: Array, k: float) -> bool:
    """Probes that are very close see more than the far field tells, and a wide gap can leave the modes skew."""
    rng = np.random.default_rng(0)
    unknowns, samples = rng.normal(size=basis.size) + 0j, rng.integers(operator.shape[0], size=_CHECKED_SAMPLES)
    receivers = grid.receivers(samples)
    exact = basis.operator(receivers, k, Engine("direct")) @ (prior * unknowns)
    if np.linalg.norm((operator @ unknowns)[samples] - exact) > _MOST_PRODUCT_ERROR * np.linalg.norm(exact):
        return False
    amplitudes = modes.s * rng.normal(size=modes.s.size)
    return bool(abs(np.linalg.norm(modes @ amplitudes) / np.linalg.norm(amplitudes) - 1) < _MOST_SKEW)


def preconditioned_block(
    operator: LinearOperator, positions: Array, part: Part, k: float, closed: bool
) -> Block | None:
    """For any scan of dipoles on a box. If it is ``closed``, it sees the antenna from all sides."""
    basis = part.basis
    if not isinstance(basis, DipoleSet) or part.prior is None or (faces := find_faces(basis)) is None:
        return None
    if closed:
        points = basis.points - (center := (basis.points.min(axis=0) + basis.points.max(axis=0)) / 2)
        sources = Folded.of(basis, part.prior, k * points, np.arange(3))
        if is_symmetric(sources):
            directions = Hull.around(points, k).directions
            return SurveyedBlock(operator, partial(mode_inverse, sources, directions, k * (positions - center)))
    return SurveyedBlock(operator, partial(face_inverse, faces))
