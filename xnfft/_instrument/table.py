"""The terms by name. A new one is a file in ``terms``, and a line here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xnfft._datasets.findings import ALLOWED_FOR, ASSUMED, Finding
from xnfft._instrument.bench import Bench
from xnfft._instrument.discrepancy import discrepancy_parts
from xnfft._instrument.parts import Held, Motion
from xnfft._instrument.sizes import term_sizes
from xnfft._instrument.term import Measured, Term, listed, signed
from xnfft._instrument.terms.alignment import Alignment
from xnfft._instrument.terms.clipping import Clipping
from xnfft._instrument.terms.compression import Compression
from xnfft._instrument.terms.drift import Drift
from xnfft._instrument.terms.flicker import Flicker
from xnfft._instrument.terms.floor import Floor
from xnfft._instrument.terms.lag import Lag
from xnfft._instrument.terms.leakage import Leakage
from xnfft._instrument.terms.outliers import Outliers
from xnfft._instrument.terms.ports import Channels, Polarizations
from xnfft._instrument.terms.positions import Positions
from xnfft._instrument.terms.surfaces import Surfaces
from xnfft._solvers.terms import Calibration, Estimated, Known, Part, Shared, Terms, View
from xnfft._util.errors import check_choice, warn
from xnfft._util.units import decibels

# For each term that the user has named, its sizes as far as they are stated. None stands for "auto".
Wishes: TypeAlias = Mapping[str, tuple[float | None, ...]] | None

_TABLE: tuple[type[Term], ...] = (
    Channels,
    Polarizations,
    Surfaces,
    Alignment,
    Lag,
    Drift,
    Leakage,
    Compression,
    Floor,
    Clipping,
    Outliers,
    Positions,
    Flicker,
)
TERMS = {term.name: term for term in _TABLE}


def sizes_of(name: str, value: Any) -> tuple[float | None, ...]:
    check_choice(name, TERMS, "term")
    return term_sizes(name, tuple(TERMS[name].sizes.values()), value)


@dataclass(frozen=True)
class Account:
    """What was found of the instrument at one frequency."""

    variables: Mapping[str, Measured] = field(default_factory=dict)
    calibrated: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def assumed(self) -> list[str]:
        return [own.code for own in self.findings if own.action == ASSUMED]


def _joined(fitted: Mapping[Part, Estimated]) -> dict[Part, Estimated]:
    """With what was held, and what was fitted on top of that, as one."""
    joined = {part: own for part, own in fitted.items() if not isinstance(part, Held)}
    for held in (part for part in fitted if isinstance(part, Held)):
        own = joined.get(held.part, Estimated(0 * held.known.values, held.known.covariance))
        joined[held.part] = own._replace(values=own.values + held.known.values)
    return joined


class Inspection:
    """The terms that are looked for on one bench, beside what is ``known`` of its pass and ``kept`` of its range."""

    def __init__(
        self, bench: Bench, wishes: Wishes, known: Known | None = None, kept: xr.Dataset | None = None
    ) -> None:
        self.bench, self._known = bench, known or Known()
        wanted = [kind for name, kind in TERMS.items() if wishes is None or name in wishes]
        self.terms = {kind.name: kind(bench, None if wishes is None else wishes[kind.name]) for kind in wanted}
        # A size of zero says that the error is not there.
        parts = [part for term in self.terms.values() for part in term.parts() if part.stated != 0]
        parts += [part for term in self.terms.values() for part in term.unseen() if part.stated]
        self._parts = [own for part in parts for own in self._with_known(part, self._known, kept)]
        present = {part.term for part in self._parts}
        self._proposing = [term for name, term in self.terms.items() if name in present]
        # No plateau means that nothing was clipped, which is an answer too.
        named = [name for name, sizes in (wishes or {}).items() if set(sizes) != {0} and name != Clipping.name]
        if absent := [name for name in named if name not in present]:
            warn(f"calibrate names {listed(absent)}, which this campaign cannot have, so that is not fitted.")

    def _with_known(self, part: Part, known: Known, kept: xr.Dataset | None) -> list[Part]:
        """The part itself stays, for what these samples say otherwise."""
        if not isinstance(part, Shared):
            return [part]
        found = [None if kept is None else self.terms[part.term].recalled(part, kept)]
        if part.common and (key := (part.term, part.name)) in known.parts:
            found.append(known.parts[key])
            part = replace(part, forced=False, settled=known.overruling * isinstance(part, Motion))
        return [*(Held.of(part, own) for own in found if own is not None and own.values.size == part.count), part]

    def for_solver(self) -> Terms:
        def propose(view: View) -> list[Shared]:
            return [part for term in self._proposing for part in term.propose(view)]

        bench = self.bench
        parts = [*self._parts, *discrepancy_parts(bench)]
        return Terms(parts, bench.placements, bench.gradient, bench.moved, propose, self._known.discrepancy)

    def account(self, calibration: Calibration, block: int) -> Account:
        calibration = replace(calibration, fitted=_joined(calibration.fitted))
        fitted = {part.term for part in (*calibration.fitted, *calibration.left_out)}
        variables: dict[str, Measured] = {}
        found: dict[str, list[Finding]] = {}
        for name in filter(fitted.__contains__, self.terms):
            own, found[name] = self.terms[name].report(calibration, block)
            variables |= own
        findings = [finding for own in found.values() for finding in own]
        for name in dict.fromkeys(part.term for part in calibration.suspected):
            text = f"There are signs of {name}, too faint to correct. The estimate allows for them."
            findings.append(Finding(f"suspected_{name}", ALLOWED_FOR, text))
        if calibration.standing_waves:
            level = float(decibels(calibration.standing_waves))
            text = f"Standing waves of {signed(level, 0)} dB bounce off the probe. Two surfaces λ/4 apart cancel them."
            findings.append(Finding("standing_waves", ALLOWED_FOR, text, level, np.nan, "dB"))
        if calibration.discrepancy:
            level = float(decibels(calibration.discrepancy))
            text = (
                f"The samples hold more than noise. Errors of {signed(level, 0)} dB, as from echoes, are allowed for."
            )
            findings.append(Finding("discrepancy", ALLOWED_FOR, text, level, np.nan, "dB"))
        calibrated = tuple(name for name, own in found.items() if own)
        return Account(variables, calibrated, (*findings, *self._assumptions(calibration)))

    def _assumptions(self, calibration: Calibration) -> list[Finding]:
        """A part that is fitted may be hidden in part all the same, as the slowest drift is."""
        hopes: dict[str, str] = {}
        for name, term in self.terms.items():
            for part in (part for part in calibration.hidden if part.term == name and part.stated is None):
                if part.name in term.blind_spots:
                    hopes[part.name] = term.blind_spots[part.name]
                else:
                    hopes[name] = term.assumption + ", beyond what was corrected" * (part in calibration.fitted)
            hopes |= {part.name: term.blind_spots[part.name] for part in term.unseen() if part.stated is None}
        return [Finding(code, ASSUMED, f"The samples cannot confirm that {hope}.") for code, hope in hopes.items()]
