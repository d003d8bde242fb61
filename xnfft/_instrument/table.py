"""The terms by name. A new one is a file in ``terms``, a line here, and its parts in ``_datasets/instrument.py``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from xnfft._instrument.bench import Bench
from xnfft._instrument.term import Measured, Term, listed
from xnfft._instrument.terms.clipping import Clipping
from xnfft._instrument.terms.drift import Drift
from xnfft._instrument.terms.flicker import Flicker
from xnfft._instrument.terms.leakage import Leakage
from xnfft._instrument.terms.outliers import Outliers
from xnfft._instrument.terms.ports import Channels, Polarizations
from xnfft._instrument.terms.positions import Positions
from xnfft._instrument.terms.surfaces import Surfaces
from xnfft._solvers.terms import Calibration, Shared, Terms, View
from xnfft._util.errors import warn
from xnfft._util.types import Array

# For each term that the user has named, its sizes as far as they are stated. None stands for "auto".
Wishes: TypeAlias = Mapping[str, tuple[float | None, ...]] | None

TABLE: tuple[type[Term], ...] = (
    Channels,
    Polarizations,
    Surfaces,
    Drift,
    Leakage,
    Clipping,
    Outliers,
    Positions,
    Flicker,
)
VARIABLES = {name: variable for term in TABLE for name, variable in term.variables.items()}


@dataclass(frozen=True)
class Account:
    """What was found of the instrument at one frequency. ``findings`` and ``assumption`` are whole sentences."""

    variables: Mapping[str, Measured] = field(default_factory=dict)
    calibrated: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    assumption: str = ""


class Inspection:
    """The terms that are looked for on one bench."""

    def __init__(self, bench: Bench, wishes: Wishes) -> None:
        self.bench = bench
        wanted = [kind for kind in TABLE if wishes is None or kind.name in wishes]
        self.terms = {kind.name: kind(bench, None if wishes is None else wishes[kind.name]) for kind in wanted}
        # A size of zero says that the error is not there.
        self._parts = [part for term in self.terms.values() for part in term.parts() if part.stated != 0]
        present = {part.term for part in self._parts}
        self._proposing = [term for name, term in self.terms.items() if name in present]
        # No plateau means that nothing was clipped, which is an answer too.
        named = [name for name, sizes in (wishes or {}).items() if set(sizes) != {0} and name != Clipping.name]
        if absent := [name for name in named if name not in present]:
            warn(f"calibrate names {listed(absent)}, which this campaign cannot have, so that is not fitted.")

    def for_solver(self) -> Terms | None:
        def propose(view: View) -> list[Shared]:
            return [part for term in self._proposing for part in term.propose(view)]

        return Terms(self._parts, self.bench.placements, self.bench.gradient, propose) if self._parts else None

    def shifts(self, calibration: Calibration) -> Array:
        """How far each of the campaign's positions was found to lie off along its surface's normal, in metres."""
        surfaces = self.terms.get(Surfaces.name)
        return surfaces.shifts(calibration) if isinstance(surfaces, Surfaces) else np.zeros(1)

    def account(self, calibration: Calibration, block: int) -> Account:
        fitted = {part.term for part in (*calibration.findings, *calibration.left_out)}
        fitted |= {"surfaces"} if self.bench.moved is not None else set()
        variables: dict[str, Any] = {}
        sentences: dict[str, str] = {}
        for name, term in self.terms.items():
            if name in fitted:
                found, sentence = term.report(calibration, block)
                variables |= found
                sentences |= {name: f"{sentence}."} if sentence else {}
        assumed = tuple(name for name in calibration.assumed if name not in fitted)
        hopes = [self.terms[name].assumption for name in assumed]
        assumption = f"The result assumes that {listed(hopes)}: the samples cannot confirm it." if hopes else ""
        return Account(variables, tuple(sentences), assumed, tuple(sentences.values()), assumption)
