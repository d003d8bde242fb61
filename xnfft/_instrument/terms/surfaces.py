"""A level, and a shift along its normal, for each plane, cylinder or sphere of the scan.

Both are relative to the surface nearest to the antenna: an error that all share looks like another antenna.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from xnfft._datasets.instrument import NEPERS_PER_DECIBEL
from xnfft._instrument.bench import indicator
from xnfft._instrument.term import Gain, Measured, Term, Variable, listed, signed
from xnfft._solvers.groups import Groups
from xnfft._solvers.terms import Calibration, Part, Shared, View
from xnfft._util.types import Array

_TYPICAL_LEVEL = 0.3 * NEPERS_PER_DECIBEL
# In wavelengths: a millimetre or two, at the frequencies where phases are hard to measure.
_TYPICAL_SHIFT = 0.15
# One fit shifts a surface by no more than this. The surface is then moved, and the next fit goes on from there.
_REACH = 0.3
# A shift that is small enough for a linear fit.
SMALL_SHIFT = 0.02
# Sorting this many positions into surfaces takes longer than solving a regular grid.
_MOST_POSITIONS = 2_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Shift(Shared):
    """In metres, away from the antenna. ``sheets`` are the surfaces at each frequency."""

    normals: Array
    sheets: Groups

    def effects(self, view: View) -> tuple[Array, Array]:
        """Most of a shift is a turn of phase, which is far from linear. So that part is taken as a gain."""
        change, signal = np.sum(view.gradient * self.normals.T, axis=0), view.signal
        rates = self.sheets.each(self.sheets.total(signal.conj() * change) / self.sheets.total(np.abs(signal) ** 2))
        return rates, (change - rates * signal) * view.turn.conj()


class Surfaces(Term):
    name = "surfaces"
    variables: ClassVar = {"surface_level": Variable("position", "dB"), "surface_shift": Variable("position", "m")}
    assumption = "the surfaces' distances and levels are as recorded"

    @cached_property
    def _labels(self) -> Array:
        """Of each sample, numbered outwards."""
        bench = self.bench
        found = np.unique(bench.surfaces.labels[bench.along("position")], return_inverse=True)[1]
        offsets = bench.campaign.sampling.positions[bench.places] - bench.setups[0].center
        distances = np.sum(offsets * self._normals, axis=1)
        return np.argsort(np.argsort(np.bincount(found, distances) / np.bincount(found)))[found]

    @cached_property
    def _normals(self) -> Array:
        return self.bench.surfaces.normals[self.bench.along("position")]

    def parts(self) -> list[Part]:
        bench, shift = self.bench, self.wishes("shift", place=1)
        if bench.campaign.sampling.shape[0] > _MOST_POSITIONS and not shift["forced"]:
            return []
        shift["forced"] |= bench.moved is not None
        labels = self._labels
        shared: dict[str, Any] = {"pattern": indicator(labels), "foremost": True}
        outer = np.eye(labels.max() + 1)[:, 1:]
        parts: list[Part] = []
        if outer.size:
            parts.append(Gain(**self.wishes("level"), **shared, shapes=[outer], typical=_TYPICAL_LEVEL))
        # A stated size holds for the nearest surface too.
        shape = outer if shift["stated"] is None else np.eye(len(outer))
        if shape.size:
            sheets = np.unique(bench.blocks * len(outer) + labels, return_inverse=True)[1]
            geometry: dict[str, Any] = {
                "normals": self._normals,
                "sheets": Groups(sheets, sheets.max() + 1),
                "reach": _REACH * bench.wavelength,
                "negligible": SMALL_SHIFT * bench.wavelength if bench.movable else np.inf,
            }
            parts.append(
                Shift(**shift, **geometry, **shared, shapes=[shape], typical=_TYPICAL_SHIFT * bench.wavelength)
            )
        return parts

    def shifts(self, calibration: Calibration) -> Array:
        """The move of each of the campaign's positions that was found, in metres."""
        lengths = np.zeros(self.bench.campaign.sampling.shape[0])
        for part, finding in self.found(calibration, "shift").items():
            lengths[self.bench.along("position")] = part.pattern @ finding.values
        return lengths

    def report(self, calibration: Calibration, block: int) -> tuple[dict[str, Measured], str]:
        bench = self.bench
        level, shift = (self.along(calibration, name, block, f"surface_{name}") for name in ("level", "shift"))
        if bench.moved is not None:
            known = np.isfinite(shift.value).any()
            shift = Measured(bench.moved + shift.value if known else bench.moved, shift.uncertainty)
        rows, clauses = bench.problem.rows[block], []
        for sample in np.unique(self._labels[rows], return_index=True)[1]:
            position = bench.along("position")[rows][sample]
            faults = []
            if abs(length := shift.value[position]) > 0:
                side = "further from" if length > 0 else "closer to"
                faults.append(f"lies {bench.length(abs(length))} {side} the antenna than recorded")
            if abs(level.value[position]) > 0:
                faults.append(f"reads {signed(level.value[position], 2)} dB")
            if faults:
                kind = bench.surfaces.kinds[bench.surfaces.labels[position]].replace("irregular", "part of the scan")
                clauses.append(f"the {kind} that begins at position {position} {listed(faults)}")
        sentence = "; ".join(clauses) or "the surfaces agree"
        return {"surface_level": level, "surface_shift": shift}, f"Against the nearest surface, {sentence}; corrected"
