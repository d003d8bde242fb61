"""A gain for each channel of the receiver, and for each polarization port."""

from itertools import combinations
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from xnfft._datasets.campaign import read_frequencies
from xnfft._instrument.bench import indicator
from xnfft._instrument.parts import Gain
from xnfft._instrument.sizes import NEPERS_PER_DECIBEL
from xnfft._instrument.term import PER_UNIT, Measured, Report, Term, Variable, signed
from xnfft._solvers.groups import Groups
from xnfft._solvers.terms import Calibration, Estimated, Part, Shared, Winding
from xnfft._util.errors import InputError
from xnfft._util.frequencies import find_frequencies
from xnfft._util.types import Array
from xnfft._util.units import format_frequency

_TYPICAL = {"level": 0.5 * NEPERS_PER_DECIBEL, "phase": np.radians(10)}
# Beyond this, the entries of a dimension are no ports of one receiver.
_MOST_PORTS = 64
# From this many ports on, one may be off by itself. The others' errors are then this share of its own.
_MANY_PORTS, _SOUND_SHARE = 8, 0.1
# Ports whose angles from each other vary by more than this share cannot pass for a field that winds.
_UNSTEADY = 0.4


def _one_off(count: int) -> list[Array]:
    """For each port, the gains if it is far worse than the others, as a broken probe on an arch is.

    The antenna hides some patterns of gains. Only many ports that agree can tell that those are small too.
    """
    if count < _MANY_PORTS:
        return []
    return [(np.eye(count) - 1 / count) * np.maximum(own, _SOUND_SHARE) for own in np.eye(count)]


class _Ports(Term):
    """Each frequency has gains of its own. They are relative to their mean, which no scan can tell."""

    dim: ClassVar[str]
    sizes: ClassVar = {"level": "level", "phase": "phase"}

    def parts(self) -> list[Part]:
        bench = self.bench
        ports = np.unique(bench.along(self.dim), return_inverse=True)[1]
        count = ports.max() + 1
        if count == 1 or (count > _MOST_PORTS and self._stated is None):
            return []
        labels = np.unique(bench.blocks * count + ports, return_inverse=True)[1]
        counts = [np.unique(ports[rows]).size for rows in bench.problem.rows]
        shape = linalg.block_diag(*(linalg.null_space(np.ones((1, own))) for own in counts))
        # Only offset probes carry a phase along the scan, and only short groups leave the phases to the links.
        adding_up = self.dim == "channel" and not bench.lasting and len(counts) == 1
        shapes = [shape, *(_one_off(counts[0]) if len(counts) == 1 and not self.wishes("level")["stated"] else ())]
        shared = {"pattern": indicator(labels), "shapes": shapes, "classes": labels if adding_up else None}
        level = Gain(**self.wishes("level"), **shared, typical=_TYPICAL["level"])
        if not bench.linked(ports):
            return [level]
        # Ports that differ in level differ in phase too, which an antenna hides far better.
        winding = self._winding(Groups(labels, count)) if adding_up else None
        return [level, Gain(**self.wishes("phase"), **shared, typical=_TYPICAL["phase"], leader=level, winding=winding)]

    def recalled(self, part: Shared, kept: xr.Dataset) -> Estimated | None:
        name, bench = f"{self.dim}_{part.name}", self.bench
        if name not in kept or kept[name].isnull().all():
            return None
        ds, frequencies = bench.campaign.dataset, np.array([setup.frequency for setup in bench.setups])
        if kept.sizes.get(self.dim) != ds.sizes[self.dim] or (
            self.dim in kept and not kept[self.dim].equals(ds[self.dim].reset_coords(drop=True))
        ):
            raise InputError(
                f"The kept calibration has other {self.dim}s than the campaign. Drop its {name}, or match them."
            )
        if ((places := find_frequencies(frequencies, read_frequencies(kept))) < 0).any():
            missing = format_frequency(frequencies[places.argmin()])
            raise InputError(
                f"The kept calibration has no {name} at {missing}. Drop it, or interpolate along frequency."
            )
        assert isinstance(part, Gain)
        samples = sparse.csc_array(part.pattern).argmax(axis=0)
        values, deviations = (
            np.nan_to_num(
                kept[own].transpose("frequency", self.dim).values[places[bench.blocks], bench.along(self.dim)]
            )[samples]
            / PER_UNIT[self.variables[name].unit]
            for own in (name, f"{name}_uncertainty")
        )
        return Estimated(values, np.diag(deviations**2)) if values.any() else None

    def _winding(self, ports: Groups) -> Winding | None:
        """About the axis round which each port keeps its angle from the others, if there is one."""
        problem, positions = self.bench.problem, self.bench.points
        groups, offsets = Groups(problem.groups, problem.group_count), positions - positions.mean(axis=0)
        for frame in (np.eye(3), np.linalg.eigh(offsets.T @ offsets)[1].T):
            for across in combinations(frame @ offsets.T, 2):
                turns = np.exp(1j * np.arctan2(*across))
                leads = np.angle(turns * groups.each(groups.total(turns)).conj())
                steps = ports.total(leads) / np.bincount(ports.labels)
                if np.linalg.norm(leads - ports.each(steps)) < _UNSTEADY * np.linalg.norm(leads):
                    return Winding(np.angle(turns), steps - steps.mean())
        return None

    def report(self, calibration: Calibration, block: int) -> Report:
        level, phase = (self.along(calibration, name, block, f"{self.dim}_{name}") for name in ("level", "phase"))
        phase = Measured((phase.value + 180) % 360 - 180, phase.uncertainty)
        variables, findings = {f"{self.dim}_level": level, f"{self.dim}_phase": phase}, []
        for (name, own), digits, unit in zip(variables.items(), (2, 1), (" dB", "°"), strict=True):
            if np.isfinite(own.value).any():
                index = int(np.nanargmax(np.abs(own.value)))
                reading = (
                    f"{self.dim} {self.bench.label(self.dim, index)} reads {signed(own.value[index], digits)}{unit}"
                )
                size = Measured(own.value[index], own.uncertainty[index])
                findings.append(self.finding(name, size, f"The {self.dim}s differ: {reading} against their mean"))
        return variables, findings


class Channels(_Ports):
    name, dim = "channels", "channel"
    variables: ClassVar = {"channel_level": Variable(dim, "dB"), "channel_phase": Variable(dim, "degree")}
    lasting = tuple(variables)
    assumption = "the channels have equal gains and phases"


class Polarizations(_Ports):
    name, dim = "polarizations", "polarization"
    variables: ClassVar = {"polarization_level": Variable(dim, "dB"), "polarization_phase": Variable(dim, "degree")}
    lasting = tuple(variables)
    assumption = "the polarization ports have equal gains"
