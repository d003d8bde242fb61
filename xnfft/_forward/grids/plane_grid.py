"""Recognising a scan on planes across one of the coordinate axes."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_erosion

from xnfft._forward.grids.scan import Scan, axes_about, means, repeated, split, split_by_orientation
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._util.types import Array

# Each costs a transform of its own. This allows four planes with two polarizations and four channels.
_MOST_SHEETS = 32
# The share of a sheet's crossings that must hold a sample. A disc has 0.79, and a staggered grid half.
_LEAST_FILLED = 0.3
_MOST_TESTED = 20_000


@dataclass(frozen=True, eq=False)
class Sheet:
    """The samples that one probe takes in one orientation on one plane, where two sets of lines cross.

    ``crossings`` is the flat place of each of the ``samples``; a probe that is turned over has the sign −1.
    """

    lines: tuple[Array, Array]
    height: float
    probe: DipoleSet
    samples: Array
    crossings: Array
    signs: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.lines[0].size, self.lines[1].size


@dataclass(frozen=True, eq=False)
class PlaneGrid:
    """``axes`` are the coordinate axes along the two sets of lines, and the normal."""

    axes: Array
    sheets: list[Sheet]
    count: int

    def rim(self) -> Array:
        """Which samples lack a neighbour."""
        rim = np.zeros(self.count, dtype=bool)
        for sheet in self.sheets:
            taken = np.zeros(sheet.shape, dtype=bool)
            taken.flat[sheet.crossings] = True
            rim[sheet.samples] = ~binary_erosion(taken).reshape(-1)[sheet.crossings]
        return rim


def find_planes(scan: Scan, antenna: Array, k: float) -> PlaneGrid | None:
    """The grid, if the scan is one to within what matters for sources at the points ``antenna``."""
    heights = [split(scan.channels, coordinate, scan.tolerance) for coordinate in scan.positions.T]
    # The lines of a small plane would pass for planes too.
    for normal in sorted(range(3), key=lambda axis: heights[axis].max()):
        if heights[normal].max() >= _MOST_SHEETS:
            continue
        labels = split_by_orientation(heights[normal], scan.polarizations, scan.boresights)
        if labels.max() >= _MOST_SHEETS:
            continue
        axes, sheets = axes_about(normal), []
        for label in range(labels.max() + 1):
            sheet = _sheet(scan, np.flatnonzero(labels == label), axes)
            if sheet is None or not _holds(sheet, scan, axes, antenna, k):
                break
            sheets.append(sheet)
        else:
            return PlaneGrid(axes, sheets, labels.size)
    return None


def _sheet(scan: Scan, samples: Array, axes: Array) -> Sheet | None:
    *lateral, heights = (scan.positions[samples, axis] for axis in axes)
    rows, columns = (split(np.zeros(samples.size, dtype=int), values, scan.tolerance) for values in lateral)
    lines = means(rows, lateral[0]), means(columns, lateral[1])
    if samples.size < _LEAST_FILLED * lines[0].size * lines[1].size:
        return None
    signs = np.sign(scan.polarizations[samples] @ scan.polarizations[samples[0]])
    return Sheet(lines, heights.mean(), scan.probes(samples[:1]), samples, rows * lines[1].size + columns, signs)


def _holds(sheet: Sheet, scan: Scan, axes: Array, antenna: Array, k: float) -> bool:
    count = sheet.samples.size
    tested = np.random.default_rng(0).choice(count, min(count, _MOST_TESTED), replace=False)
    rows, columns = np.unravel_index(sheet.crossings[tested], sheet.shape)
    places = np.empty((tested.size, 3))
    places[:, axes] = np.column_stack(
        [sheet.lines[0][rows], sheet.lines[1][columns], np.full(tested.size, sheet.height)]
    )
    probes = repeated(sheet.probe, np.zeros(tested.size, dtype=int), sheet.signs[tested])
    return scan.lies_on(sheet.samples[tested], places, probes, antenna, k)
