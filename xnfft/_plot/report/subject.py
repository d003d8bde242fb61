"""What a report is about, worked out once for all its sections."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xnfft._datasets.campaign import Campaign
from xnfft._datasets.findings import findings_at
from xnfft._plot.report.markup import table
from xnfft._plot.style import short_frequency
from xnfft._results.analysis.far_fields import FarFields
from xnfft._results.analysis.near_deviation import as_campaign, has_samples, recorded_options
from xnfft._solvers.methods.table import CLASSICAL
from xnfft._util.types import Array


@dataclass(frozen=True)
class Subject:
    """``budget`` holds the figures too. ``masks`` are arguments of ``check_mask``."""

    ours: FarFields
    budget: xr.Dataset
    reference: xr.Dataset | None
    masks: Sequence[Mapping[str, Any]]

    @property
    def ds(self) -> xr.Dataset:
        return self.ours.dataset

    @property
    def count(self) -> int:
        return len(self.ours.skies)

    @cached_property
    def options(self) -> dict[str, Any]:
        return recorded_options(self.ds)

    @cached_property
    def campaign(self) -> Campaign | None:
        return as_campaign(self.ds, coherence=True) if has_samples(self.ds) else None

    @cached_property
    def lacks_phases(self) -> bool:
        """Whether some had to be retrieved."""
        if (campaign := self.campaign) is None:
            return False
        return any(np.ptp(campaign.groups[index][campaign.present(index)]) for index in range(self.count))

    @property
    def classical(self) -> bool:
        return bool(self.ds.attrs.get("method") == CLASSICAL)

    @property
    def middle(self) -> int:
        return self.count // 2

    @cached_property
    def labels(self) -> list[str]:
        """Of the frequencies: short, unless that makes two the same."""
        short = [short_frequency(frequency) for frequency in self.ours.frequencies]
        return short if len(set(short)) == self.count else [f"{f:.12g} Hz" for f in self.ours.frequencies]

    @property
    def beamless(self) -> Array:
        """Where the valid region does not hold the peak."""
        return np.isnan(self.budget["peak_theta"].values) & self.budget["open_scan"].values

    @property
    def worst(self) -> int:
        """The frequency with the largest error estimate."""
        name = f"{self.ours.verdict_prefix}error_estimate"
        return int(np.argmax(np.nan_to_num(self.ds[name].values))) if name in self.ds else 0

    def words(self, name: str) -> list[str]:
        """The names that a variable such as ``calibrated`` lists, at any frequency."""
        texts = self.ds[name].values.reshape(-1) if name in self.ds else ()
        return list(dict.fromkeys(word for own in texts for word in str(own).split()))

    def findings(self, *actions: str, index: int | None = None) -> list[str]:
        """Their texts, at one frequency or at any."""
        found = findings_at(self.ds)[slice(None) if index is None else slice(index, index + 1)]
        return list(dict.fromkeys(own.text for findings in found for own in findings if own.action in actions))

    def by_frequency(self, columns: Mapping[str, Iterable[str]]) -> str:
        return table(zip(self.labels, *columns.values(), strict=True), ["Frequency", *columns])
