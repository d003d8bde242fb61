"""What the user says about a file, and the questions that a reader asks when the file leaves something open."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.types import Array
from xnfft._util.units import as_array


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``open_dataset`` that readers need, for the file ``index`` of ``count``."""

    frequency: Any = None
    distance: Any = None
    polarization: Any = None
    boresight: Any = None
    columns: Any = None
    units: Mapping[str, str] | None = None
    field: str | None = None
    coherent_dims: str | None = None
    parameter: Any = None
    sheet: str | int | None = None
    request: str | None = None
    decimal: str | None = None
    chunks: Any = None
    kind: str | None = None
    table: int | str | None = None
    group: str | None = None
    grid: Any = None
    serpentine: bool = False
    positioner: str | None = None
    circular: str | None = None
    index: int = 0
    count: int = 1

    @property
    def is_magnetic(self) -> bool:
        return (self.field or "").lower() == "h"

    def table_number(self, count: int) -> int | None:
        """The place of the one table that is chosen among so many."""
        if self.table in (None, "all"):
            return None
        if not str(self.table).isdecimal() or not 1 <= int(str(self.table)) <= count:
            raise InputError(f"table={self.table!r} should be 'all' or a number from 1; the file has {count}.")
        return int(str(self.table)) - 1

    def stated_frequencies(self, sets: int = 1) -> Array:
        """The frequencies, in Hz, of a file that holds this many sets of data and names none."""
        if self.frequency is None:
            example = "frequency='10 GHz'" if sets == 1 else f"frequency=[…] with one for each of its {sets} sets"
            raise InputError(f"The file states no frequency; pass {example}.")
        values = as_array(self.frequency, "Hz", "frequency").reshape(-1)
        if values.size == sets * self.count:
            return values.reshape(self.count, sets)[self.index]
        if values.size != sets:
            raise InputError(f"The file names no frequency and holds {sets} set(s), but frequency= has {values.size}.")
        return values

    def distances(self) -> Array:
        """One distance in metres, or one for each file."""
        values = as_array(self.distance, "m", "distance").reshape(-1)
        if values.size not in (1, self.count):
            raise InputError(f"distance= has {values.size} values; give one, or one for each of {self.count} file(s).")
        return values

    def stated_distance(self, coordinate: str) -> float:
        if self.distance is None:
            raise InputError(f"The file does not state the coordinate {coordinate}; pass it, as in distance='130 mm'.")
        return float(np.broadcast_to(self.distances(), self.count)[self.index])

    def stated_polarization(self) -> Any:
        """The name or vector for a file that states none."""
        if self.polarization is None or isinstance(self.polarization, Mapping):
            raise InputError(
                "The file does not state which field component the probe received; pass polarization='x' "
                "(or y, z, theta, phi, rho, r, or a vector)."
            )
        listed = listed_directions(self.polarization)
        if len(listed) not in (1, self.count):
            raise InputError(
                f"polarization= has {len(listed)} values; give one, or one for each of {self.count} file(s)."
            )
        return listed[self.index % len(listed)]


def listed_directions(value: Any) -> list[Any]:
    """A list of names and vectors, from one of them or several."""
    if isinstance(value, str) or not np.iterable(value):
        return [value]
    items = list(value)
    is_vector = all(not np.iterable(item) or (isinstance(item, str) and item[-1:].isdigit()) for item in items)
    return [items] if is_vector else items
