"""Reading a pattern or a solution as far fields, and labelling what is found from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import frequency_index
from xnfft._datasets.pattern import GRID, read_pattern
from xnfft._datasets.plain import like, plain
from xnfft._datasets.schema import kind_of
from xnfft._datasets.solution import read_solution
from xnfft._results.analysis.pattern_sky import PatternSky
from xnfft._results.analysis.polarization import co_polarization
from xnfft._results.analysis.sky import Sky, SolutionSky
from xnfft._results.fields.far_field import VERDICT, one_polarization
from xnfft._results.fields.measured_polarization import measured_polarization
from xnfft._results.fields.near_field import inherited
from xnfft._results.fields.scan_window import scan_windows
from xnfft._util.errors import InputError
from xnfft._util.frequencies import find_frequencies, list_frequencies
from xnfft._util.polarization import Polarization
from xnfft._util.types import Array, Measure


@dataclass(frozen=True)
class FarFields:
    """A pattern or a solution: as it was given, in its plain form, and as a sky for each frequency."""

    given: xr.Dataset
    dataset: xr.Dataset
    skies: list[Sky]
    unit: str

    @property
    def frequencies(self) -> Array:
        return np.array([sky.frequency for sky in self.skies])

    @property
    def is_pattern(self) -> bool:
        return isinstance(self.skies[0], PatternSky)

    @property
    def open_scan(self) -> dict[str, Any]:
        """The variables that go with every figure which rests on the radiated power."""
        return {
            "open_scan": ("frequency", [sky.open_scan for sky in self.skies], {"units": "1"}),
            "power_outside": ("frequency", [sky.power_outside for sky in self.skies], {"units": "1"}),
        }

    @property
    def measured(self) -> Polarization | None:
        """The polarization that was measured, if only one was."""
        return self.skies[0].measured

    @property
    def verdict_prefix(self) -> str:
        """What goes before "reliable" and "error_estimate" in the names of the verdict that the figures rest on."""
        return "copolar_" if self.measured is not None and "copolar_reliable" in self.dataset else ""

    @property
    def reliable(self) -> Array | None:
        """For each frequency, whether all that was measured is reliable. None if there is no verdict."""
        name = f"{self.verdict_prefix}reliable"
        return np.broadcast_to(self.dataset[name].values > 0, len(self.skies)) if name in self.dataset else None

    def vouches(self, sky: Sky, polarization: Polarization | None) -> bool:
        """Whether the verdict, if there is one, is good for a component of one of the skies."""
        name = f"{self.verdict_prefix if polarization == self.measured else ''}reliable"
        if name not in self.dataset:
            return True
        return bool(np.broadcast_to(self.dataset[name].values, len(self.skies))[self.skies.index(sky)] > 0)

    def one(self, index: int) -> "FarFields":
        return replace(self, dataset=self.dataset.isel(frequency=[index]), skies=[self.skies[index]])

    def at(self, frequency: Measure) -> Sky:
        return self.skies[frequency_index(self.frequencies, frequency)]

    def matching(self, frequencies: Array, name: str) -> list[Sky]:
        return [self.skies[index] for index in match_frequencies(frequencies, self.frequencies, name)]

    def result(self, variables: dict[str, Any], coords: dict[str, Any] | None = None, **attrs: Any) -> xr.Dataset:
        """A dataset over these frequencies that carries the verdict along."""
        verdict = {name: self.dataset.variables[name].copy() for name in VERDICT if name in self.dataset}
        coords = {"frequency": ("frequency", self.frequencies, {"units": "Hz"}), **(coords or {})}
        attrs |= {} if self.measured is None else {"measured_polarizations": 1}
        return like(xr.Dataset(variables | verdict, coords, inherited(self.dataset) | attrs), self.given)


def read_far_fields(ds: xr.Dataset) -> FarFields:
    if kind_of(ds) == "solution":
        solution = read_solution(ds)
        skies: list[Sky] = list(map(SolutionSky, solution.radiators, scan_windows(solution)))
        return FarFields(ds, solution.dataset, _marked(skies, measured_polarization(solution.dataset)), solution.unit)
    if kind_of(ds) == "campaign":
        raise InputError("This needs a pattern or a solution, but the dataset is a campaign. Call .nfft.retrieve().")
    pattern = read_pattern(_unmasked(plain(ds).compute()))
    if not (abs(pattern["e_theta"]) + abs(pattern["e_phi"]) > 0).any(GRID[1:]).all():
        raise InputError("The pattern is zero or NaN in every direction at some frequency; select other angles.")
    for name in GRID[1:]:
        if not pattern[name].size or not np.isfinite(pattern[name].values).all():
            raise InputError(f"The pattern's {name} is empty or not finite; give it at least one finite angle.")
    skies = [PatternSky(pattern.isel(frequency=index)) for index in range(pattern.sizes["frequency"])]
    # A fit to one polarization holds little else, so the pattern itself tells which it was.
    measured = co_polarization(None, skies) if one_polarization(pattern) else None
    return FarFields(ds, pattern, _marked(skies, measured), pattern["e_theta"].attrs["units"])


def _marked(skies: list[Sky], measured: Polarization | None) -> list[Sky]:
    for sky in skies:
        sky.measured = measured
    return skies


def _unmasked(ds: xr.Dataset) -> xr.Dataset:
    """``pattern.where(...)`` spreads what holds for a whole frequency over the angles; this gathers it again."""
    for name in ds.data_vars.keys() & {"open_scan", "peak_directivity", "power_outside", *VERDICT}:
        if angles := [dim for dim in GRID[1:] if dim in ds[name].dims]:
            spread = ds.variables[name].stack(direction=angles)
            first = spread.notnull().argmax("direction")
            ds[name] = spread.isel(direction=first)
    return plain(ds)


def match_frequencies(wanted: Array, offered: Array, name: str) -> Array:
    """The place of each wanted frequency among the offered. One that is not stated matches a single other."""
    if wanted.size == offered.size == 1 and np.isnan(wanted + offered).all():
        return np.zeros(1, dtype=int)
    places = find_frequencies(wanted, offered)
    if (lacking := places < 0).any():
        listed, held = list_frequencies(wanted[lacking]), list_frequencies(offered)
        raise InputError(
            f"The {name} has no frequency {listed}; it has {held}. Select the common ones with .sel(frequency=...)."
        )
    return places
