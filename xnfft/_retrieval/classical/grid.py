"""The samples of a regular scan as a table over port, row and column, whatever order they came in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter, minimum_filter

from xnfft._forward.geometry.directions import normalized
from xnfft._forward.grids.scan import means, members, split, split_by_orientation
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.probes.model import Elements
from xnfft._forward.probes.receivers import Sampling
from xnfft._retrieval.classical.surfaces import Plane, ScanSurface, Sphere, surfaces_through
from xnfft._util.errors import InputError
from xnfft._util.types import Array

# In radians of phase: how far a position may be off its grid, which is a twentieth of a wavelength.
_SLACK = np.pi / 10
_FEWEST_LINES, _MOST_PORTS = 4, 8
_QUARTER_TURN = np.array([(0, 1, 0), (-1, 0, 0), (0, 0, 1)])
# Of the crossings of the rows and columns that were visited. A disc fills 0.79 of them, and a staggered grid half.
_LEAST_FILLED = 0.6
# A port whose polarization has more than this part along the normal is left out, as the textbook does.
_NORMAL = 0.9
# The probes of so many samples must read test waves as their port does, to this share.
_TESTED, _SAME_PROBE = 300, 0.02
_TEST_WAVES = normalized(np.array([(0.0, 0, 1), (0.5, 0.1, 1), (-0.2, 0.6, 1)]))


class IrregularScanError(InputError):
    """The classical transform does not apply to these samples."""


def irregular(fault: str, fix: str = "") -> IrregularScanError:
    return IrregularScanError(
        f'method="classical" needs a regular plane, cylinder or sphere with full phase, but {fault}. '
        f"{fix}{', or leave' if fix else 'Leave'} out method=: the default takes any scan."
    )


@dataclass(frozen=True, eq=False)
class Grid:
    """The columns of a cylinder or sphere go all the way round, and a sphere's rows lie between its poles.

    Attributes
    ----------
    probes
        One for each port, in the surface's frame. After a scan in one polarization, the second has no samples.
    polarization
        That of the first port, in the same frame.
    samples, cells, signs
        The flat places in the campaign and in the table. A probe that is turned over has the sign −1.
    offsets
        From the grid to each sample's recorded position, in local coordinates.
    poles
        The samples on a pole, where a ring has no length and so no weight.
    """

    surface: ScanSurface
    k: float
    u: Array
    v: Array
    probes: list[Elements]
    polarization: Array
    samples: Array
    cells: Array
    signs: Array
    offsets: Array
    poles: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.probes), self.u.size, self.v.size

    @property
    def steps(self) -> Array:
        return np.array([self.u[1] - self.u[0], self.v[1] - self.v[0]])

    @cached_property
    def points(self) -> Array:
        return self.surface.points(*np.meshgrid(self.u, self.v, indexing="ij"))

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.cells, minlength=np.prod(self.shape)).reshape(self.shape)

    @property
    def one_polarization(self) -> bool:
        return not self.counts[-1].any()

    @cached_property
    def visited(self) -> Array:
        """The crossings that have a sample of every port that was measured."""
        return self.counts[: len(self.probes) - self.one_polarization].min(axis=0) > 0

    @property
    def closed(self) -> bool:
        return isinstance(self.surface, Sphere) and bool(self.visited.all())

    def table(self, values: Array) -> Array:
        """From a value for each of the ``samples``. Repeats are averaged, and an empty cell is zero."""
        signed, size = self.signs * values, self.counts.size
        sums = np.bincount(self.cells, signed.real, size) + 1j * np.bincount(self.cells, signed.imag, size)
        return sums.reshape(self.shape) / np.maximum(self.counts, 1)

    def values(self, table: Array) -> Array:
        return self.signs * table.reshape(-1)[self.cells]

    @property
    def _beyond(self) -> list[str]:
        """How the table goes on past its rows and its columns."""
        rows = "nearest" if isinstance(self.surface, Sphere) else "constant"
        return [rows, "constant" if isinstance(self.surface, Plane) else "wrap"]

    def blurred(self, table: Array, width: Array | float) -> Array:
        """With a Gaussian of this many metres, but of at least a step and at most a sixth of the scan."""
        angular = [isinstance(self.surface, Sphere), not isinstance(self.surface, Plane)]
        steps = self.steps * np.where(angular, self.surface.radius, 1)
        sigmas = np.maximum(np.minimum(width / steps, np.array(self.shape[1:]) / 6), 1)
        return gaussian_filter(table, sigmas, mode=self._beyond, axes=(1, 2))

    def inwardness(self, width: Array | float) -> Array:
        """Rises from 0 at the scan's rim to 1 at about twice this many metres from it."""
        return np.maximum(2 * self.blurred((self.counts > 0) * 1.0, width) - 1, 0)

    def places(self) -> tuple[Array, Array]:
        """The local points that were visited, and which of them lack a neighbour."""
        points, rim = self.points[self.visited], ~minimum_filter(self.visited, 3, mode=self._beyond)[self.visited]
        if not isinstance(self.surface, Sphere):
            return points, rim
        poles = np.outer((1, -1), (0, 0, self.surface.radius))[self.visited[[0, -1]].all(axis=1)]
        return np.vstack([points, poles]), np.r_[rim, np.zeros(len(poles), dtype=bool)]


def find_grid(
    sampling: Sampling, present: Array, k: float, antenna: Array | None, receivers: Callable[[Array], DipoleSet]
) -> Grid:
    """``antenna`` is a point in it, and ``receivers`` gives those of a mask of samples."""
    samples = np.flatnonzero(present)
    positions = sampling.positions[samples]
    hints = [] if antenna is None else [antenna]
    if sampling.boresights is not None:
        hints.append(positions.mean(axis=0) + sampling.boresights[samples].mean(axis=0) / k)
    faults = []
    for surface in surfaces_through(positions, [*hints, np.zeros(3)], _SLACK / k):
        try:
            return _grid_on(surface, sampling, samples, k, receivers)
        except IrregularScanError as error:
            faults.append(error)
    fault = "x, y and z do not lie on one such surface about a coordinate axis, to a twentieth of a wavelength"
    raise faults[0] if faults else irregular(fault, "Of several surfaces, select one with .isel(position=...)")


def _grid_on(
    surface: ScanSurface, sampling: Sampling, samples: Array, k: float, receivers: Callable[[Array], DipoleSet]
) -> Grid:
    local = surface.local(sampling.positions[samples])
    u, v, rows, columns = _crossings(surface, local)
    off_pole = rows >= 0
    rows, columns, taken = rows[off_pole], columns[off_pole], samples[off_pole]
    crossings, lattice = rows * v.size + columns, np.meshgrid(u, v, indexing="ij")
    offsets = local[off_pole] - surface.points(*lattice).reshape(-1, 3)[crossings]
    if k * np.linalg.norm(offsets, axis=1).max() > _SLACK:
        raise _uneven(surface)
    frames = (surface.frames(*lattice).reshape(-1, 3) @ surface.motion.matrix.T).reshape(-1, 3, 3)[crossings]
    pointing = np.einsum("sab,sb->sa", frames, sampling.polarizations[taken])
    if not (used := np.abs(pointing[:, 2]) < _NORMAL).any():
        raise irregular(f"(px, py, pz) is normal to the {surface.name}")
    taken, pointing, frames, crossings, offsets = (own[used] for own in (taken, pointing, frames, crossings, offsets))
    ports = split_by_orientation(np.zeros(taken.size, dtype=int), pointing, None)
    chosen = members(ports)
    signs = np.sign(np.sum(pointing * pointing[chosen][ports], axis=1))
    tested = np.union1d(chosen, np.random.default_rng(0).integers(taken.size, size=_TESTED))
    dipoles = _local_receivers(receivers, sampling, taken[tested], frames[tested])
    readings, models = _test_readings(dipoles, k) * signs[tested, None], np.searchsorted(tested, chosen)
    unlike = np.abs(readings - readings[models][ports[tested]]).max() > _SAME_PROBE * np.abs(readings).max()
    if unlike or chosen.size > _MOST_PORTS:
        raise irregular(f"the probe, or its direction (px, py, pz), changes from place to place on the {surface.name}")
    cells = ports * u.size * v.size + crossings
    visited = chosen.size * np.count_nonzero(np.bincount(rows)) * np.count_nonzero(np.bincount(columns))
    if (filled := np.count_nonzero(np.bincount(cells)) / visited) < _LEAST_FILLED:
        raise irregular(f"the samples fill only {filled:.0%} of their grid on the {surface.name}")
    owned = [dipoles.owner == model for model in models]
    probes = [Elements(dipoles.positions[own], dipoles.electric[own], dipoles.magnetic[own]) for own in owned]
    if len(probes) == 1:
        probes.append(Elements(*(np.array(probes[0][:3]) @ _QUARTER_TURN)))
    return Grid(surface, k, u, v, probes, pointing[chosen[0]], taken, cells, signs, offsets, samples[~off_pole])


def _uneven(surface: ScanSurface) -> IrregularScanError:
    return irregular(f"x, y and z do not take equal steps over their {surface.name}, on four or more lines each way")


def _crossings(surface: ScanSurface, points: Array) -> tuple[Array, Array, Array, Array]:
    """The lines along u and v, and the nearest of each for the points. On a pole, the row is −1."""
    along_u, along_v = surface.coordinates(points)
    # Near the axis, a position tells φ poorly.
    radii = np.hypot(points[:, 0], points[:, 1])
    u = _lines(along_u)
    v = _lines(along_v) if isinstance(surface, Plane) else _meridians(along_v[radii > radii.max() / 2])
    if u is None or v is None:
        raise _uneven(surface)
    step, on_pole = u[1] - u[0], np.zeros(len(points), dtype=bool)
    if isinstance(surface, Sphere):
        u = np.arange(step / 4 + (u[0] - step / 4) % step, np.pi - step / 4, step)
        on_pole = np.abs(along_u - np.pi / 2) > np.pi / 2 - step / 4
    rows = np.rint((along_u - u[0]) / step).astype(int).clip(0, u.size - 1)
    return u, v, np.where(on_pole, -1, rows), np.rint((along_v - v[0]) / (v[1] - v[0])).astype(int) % v.size


def _lines(values: Array) -> Array | None:
    """Equal steps that come close to the values. Some may have none."""
    gaps = np.sort(np.diff(np.sort(values)))
    if not gaps.any():
        return None
    # However the values scatter about their lines, most of their range is taken up by whole steps.
    step = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 4)]
    lines = means(split(np.zeros(values.size, dtype=int), values, step / 2), values)
    if lines.size < _FEWEST_LINES:
        return None
    numbers = np.r_[0, np.cumsum(np.rint(np.diff(lines) / np.median(np.diff(lines))))]
    return np.polyval(np.polyfit(numbers, lines, 1), np.arange(numbers[-1] + 1))


def _meridians(angles: Array) -> Array | None:
    """Equal steps all the way round, of which the angles may cover a sector."""
    ordered = np.sort(angles)
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    cut = ordered[gaps.argmax()] + gaps.max() / 2
    if (lines := _lines((angles - cut) % (2 * np.pi) + cut)) is None:
        return None
    count = round(2 * np.pi / (lines[1] - lines[0]))
    return lines.mean() + (np.arange(count) - (lines.size - 1) / 2) * 2 * np.pi / count


def _local_receivers(
    receivers: Callable[[Array], DipoleSet], sampling: Sampling, samples: Array, frames: Array
) -> DipoleSet:
    """Those of some samples, whose numbers rise, each about its own position and in the surface's frame there."""
    keep = np.zeros(len(sampling.positions), dtype=bool)
    keep[samples] = True
    dipoles = receivers(keep)
    offsets = dipoles.positions - sampling.positions[samples][dipoles.owner]
    offsets, electric, magnetic = (
        np.einsum("eab,eb->ea", frames[dipoles.owner], own) for own in (offsets, dipoles.electric, dipoles.magnetic)
    )
    return DipoleSet(offsets, electric, magnetic, dipoles.owner, dipoles.count)


def _test_readings(dipoles: DipoleSet, k: float) -> Array:
    """Of shape (sample, wave)."""
    e = np.cross(_TEST_WAVES[:, None], np.eye(3)[:2])
    h = np.cross(_TEST_WAVES[:, None], e)
    phases = np.exp(-1j * k * dipoles.positions @ _TEST_WAVES.T).repeat(2, axis=1)
    readings = np.zeros((dipoles.count, phases.shape[1]), dtype=complex)
    np.add.at(
        readings,
        dipoles.owner,
        phases * (dipoles.electric @ e.reshape(-1, 3).T + dipoles.magnetic @ h.reshape(-1, 3).T),
    )
    return readings
