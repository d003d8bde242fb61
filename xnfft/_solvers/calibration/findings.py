"""What a calibration has found, and what it leaves open."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xnfft._solvers.arrays import beside, namespace, to_host
from xnfft._solvers.calibration.linearised import Posterior
from xnfft._solvers.calibration.pooling import Shown
from xnfft._solvers.calibration.rounds import Calibrated
from xnfft._solvers.calibration.rule import Suspect, best_size
from xnfft._solvers.default.evidence import even_normal
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import DECISIVE, Calibration, Estimated, Part, Shared
from xnfft._util.types import Array

# An antenna hides most of a smooth error, so the whole is taken to be this many times what shows of it.
_HIDDEN = 10.0


def _size(part: Shared, root: Array) -> float:
    return float(np.linalg.norm(root) / np.linalg.norm(part.shapes[0]))


def _drawn(rows: Any, count: int, rng: np.random.Generator) -> Any:
    """Sums of rows with normal factors. These lie along the principal axes, so that few give each its true variance."""
    axes = np.linalg.eigh(to_host(rows @ rows.conj().T).real)[1]
    return beside(even_normal(rng, count, len(rows)) @ axes.T, rows) @ rows


@dataclass(frozen=True, eq=False)
class Findings:
    state: Calibrated

    @cached_property
    def _suspects(self) -> dict[Shared, Suspect]:
        return {} if self.state.choice is None else self.state.choice.suspects

    @cached_property
    def _posterior(self) -> Posterior:
        choice = self.state.choice
        assert choice is not None
        priors = {**choice.priors, **{part: own.root for part, own in self._suspects.items()}}
        # A correction is as unsure as the whole discrepancy makes it, and not only the share that shows.
        whole = {part: size * part.shapes[0] for part, size in self._fields.items() if not part.physical}
        return choice.model.posterior(priors)._replace(spread=choice.model.posterior(priors | whole).spread)

    @cached_property
    def _fields(self) -> dict[Shared, float]:
        """The sizes of the discrepancy's parts, with what the antenna hides of them.

        Notes
        -----
        What shows is at least in the pattern too. Beyond that, a residual that is in any way more than white noise is
        taken for the visible share of a larger error, of up to the typical size. That is a floor, so it is not
        magnified where phases are missing.
        """
        choice, fitting = self.state.choice, self.state.fitting
        if choice is None or not (fields := choice.fields):
            return {}
        model, match, sizes = choice.model, fitting.match, {}
        energy = len(fields) * squares(match.signal).sum() + 1e-300
        unwhite = (
            choice.discrepancy.structure + choice.discrepancy.uneven + squares(match.samples.data - match.data).sum()
        )
        mean = model.posterior(choice.priors).mean
        elsewhere = fitting.instrument.scan.terms.discrepancy / np.sqrt(len(fields))
        for part in fields:
            # The size of a physical part is not learned, but its own values are.
            own = mean[model.places[part]] if part.physical else choice.priors.get(part, np.zeros(1))
            learned = min(_size(part, own), part.typical)
            followed = squares(fitting.frame.signal(model.responses[model.places[part]])).sum()
            floor = min(max(_HIDDEN * np.sqrt(unwhite / energy), elsewhere), part.typical)
            floor /= np.sqrt(max(len(fields) * float(followed) / energy, 1.0))
            sizes[part] = max(learned, floor, np.sqrt(choice.discrepancy.structure / energy))
        return {part: float(size) for part, size in sizes.items() if size}

    def _left_in(self, parts: list[Shared]) -> Array:
        """Columns whose sum, with normal factors, is what some parts have left in the corrected samples."""
        assert self.state.choice is not None
        model, (mean, spread, _) = self.state.choice.model, self._posterior
        columns = np.zeros((mean.size, spread.shape[1] + 1))
        for part in parts:
            place = model.places[part]
            columns[place] = np.column_stack([spread[place], mean[place] * (part in self._suspects)])
            if part in self._suspects:
                # What an antenna all but imitates magnifies any discrepancy, so it is believed up to its usual size.
                columns[place] *= np.sqrt(self._suspects[part].chance) / max(
                    1, _size(part, columns[place]) / part.typical
                )
        return columns

    def errors(self, count: int, rng: np.random.Generator) -> dict[str, Any]:
        """Draws of the errors of the point, from what is not known of the instrument and from the discrepancy."""
        if (choice := self.state.choice) is None:
            return {}
        responses, rows = choice.model.responses[:, : self.state.fitting.frame.size], {}
        if parts := [*choice.corrected, *self._suspects]:
            rows["instrument"] = beside(self._left_in(parts).T, responses) @ responses
        if fields := self._fields:
            own = [size * responses[choice.model.places[part]] for part, size in fields.items()]
            rows["residual"] = namespace(responses).concatenate(own)
        return {cause: _drawn(own, count, rng) for cause, own in rows.items()}

    def shifts(self) -> Any:
        """Rows whose outer products add up to the covariance that the corrected errors leave in the modes, or None."""
        choice = self.state.choice
        if choice is None or not choice.corrected:
            return None
        return beside(self._left_in(choice.corrected).T, choice.model.responses) @ choice.model.responses

    def _hidden(self) -> list[Part]:
        """The parts of which an error could hide from the samples. Those that were not looked into count too,
        and those that the samples hint at and cannot settle."""
        choice, parts = self.state.choice, self.state.fitting.instrument.scan.terms.parts
        shared = [part for part in parts if isinstance(part, Shared) and part.corrected and not part.held]
        if choice is None:
            return [*shared]
        return [own for own in shared if own in self._suspects or (own in choice.model.places and choice.is_open(own))]

    def _standing_waves(self) -> float:
        choice = self.state.choice
        for part in [] if choice is None else [part for part in choice.priors if part.physical]:
            assert choice is not None
            if best_size(choice.model, part, choice.priors).evidence > DECISIVE:
                return float(np.linalg.norm(self._posterior.mean[choice.model.places[part]]) / np.sqrt(2))
        return 0.0

    def calibration(self, first: "Findings") -> Calibration:
        """What can be seen at all is judged by the ``first`` fit, in which every part was looked into."""
        fitting, choice = self.state.fitting, self.state.choice
        instrument, fitted = fitting.instrument, dict[Part, Estimated]()
        if choice is not None:
            for part, values in instrument.shared.items():
                spread = self._posterior.spread[choice.model.places[part]]
                fitted[part] = Estimated(values, spread @ spread.T)
        for local, error in instrument.local.items():
            variance = error.size**2 / (2 * self.state.determined.get(local, 1.0))
            fitted[local] = Estimated(np.array([error.size]), np.array([[variance]]))
        discrepancy = float(np.linalg.norm(list(self._fields.values())))
        return Calibration(
            instrument.gain,
            instrument.corrected,
            fitted,
            left_out={part: mask for part, mask in instrument.left_out.items() if mask.any()},
            hidden=first._hidden(),
            shown=None if first.state.choice is None else Shown.by(first.state.choice, discrepancy),
            standing_waves=self._standing_waves(),
            suspected=[part for part, own in self._suspects.items() if own.chance > 0.5],
            discrepancy=discrepancy,
            variance=1.0 if choice is None else max(choice.discrepancy._replace(least=0.0).variance, 1.0),
            unevenness=1.0 if choice is None else max(choice.discrepancy.noise, 1.0),
            settled=fitting.match.data / to_host(fitting.frame.scale),
            signal=fitting.view.signal,
        )
