"""How far figures move when plausible errors are added to the far field. Angles are in degrees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xnfft._forward.geometry.directions import band_limit, sphere_quadrature
from xnfft._results.analysis.sky import Sky, SolutionSky, intensity_of
from xnfft._results.analysis.uncertainty.errors import Errors, of_sources, stray, whole_of
from xnfft._util.types import Array

Spreads = dict[str, Array]
# Figures that go round a circle.
_CYCLIC = ("peak_phi", "plane_phi", "sidelobe_phi", "peak_angle")
# Only a small change of the power is integrated, for which two digits are plenty.
_POWER_DIGITS = 2
# A pattern does not say how large its sources are. An aperture with a beam of w radians has k·r ≈ π/w; errors come
# from all of the box round it, which is taken to be this much larger.
_BOX_OVER_APERTURE = 1.5
_LEAST_RADIUS = 2.0
_DIRECTIONS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Gauge:
    """Figures as a function of the field in fixed directions, which spares searching each changed pattern anew.

    ``read`` takes fields of shape (2, direction, column) and the power of each column, relative to the
    unchanged one. The first column is unchanged. Each figure ends in that axis.
    """

    theta: Array
    phi: Array
    read: Callable[[Array, Array], dict[str, Array]]


@dataclass(frozen=True)
class Sensitivity:
    """The gauges of one sky. ``width`` is that of its beam and ``center`` is k times its phase centre, where known."""

    sky: Sky
    gauges: Sequence[Gauge]
    width: float = np.nan
    center: Array | float = 0.0

    @property
    def electrical_radius(self) -> float:
        if isinstance(solution := whole_of(self.sky), SolutionSky):
            return solution.radiation.electrical_radius
        return float(np.fmax(_BOX_OVER_APERTURE * 180 / self.width, _LEAST_RADIUS))

    def stray(self, size: Callable[[Array, Array], Array]) -> Errors:
        return stray(self.sky, size, self.electrical_radius, np.nan_to_num(self.center))

    @cached_property
    def _own_errors(self) -> Errors | None:
        solution = whole_of(self.sky)
        if not isinstance(solution, SolutionSky):
            if np.isnan(self.sky.error(*self._directions)).all():
                return None
            # A pattern does not say how its error is shared between the components, or between level and phase.
            # A figure that answers to one of two sees up to √2 times its even share.
            return self.stray(lambda theta, phi: np.sqrt(2) * self.sky.error(theta, phi))
        if (draws := solution.radiation.errors) is None:
            return None
        # A deviation that is estimated from a few draws has Student's distribution, which is wider by this factor.
        count = draws.shape[1]
        return of_sources(self.sky, draws * np.sqrt(count / max(count - 2, 1)))

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        return np.concatenate([g.theta for g in self.gauges]), np.concatenate([g.phi for g in self.gauges])

    @cached_property
    def _field(self) -> Array:
        field = self.sky.field(*self._directions)
        # Where a grid gives the level but not the phase, any phase serves the figures that are left.
        if (lost := np.isnan(field).any(axis=0)).any():
            field[:, lost] = np.sqrt(self.sky.intensity(*(angle[lost] for angle in self._directions)) / 2)
        return field

    @cached_property
    def _sphere(self) -> list[tuple[Array, Array, Array, Array]]:
        """In blocks: θ, φ, the field, and weights of shape (2, direction) for the crossing and the valid ones."""
        rings, turns, weights = sphere_quadrature(band_limit(self.electrical_radius, _POWER_DIGITS))
        theta, phi = (np.degrees(angle).reshape(-1) for angle in np.meshgrid(rings, turns, indexing="ij"))
        regions = np.stack([self.sky.crosses_scan(theta, phi), self.sky.valid(theta, phi)])
        weights = np.repeat(weights, turns.size) * regions / (self.sky.total or np.nan)
        # The first direction keeps a block from being empty.
        counted = np.union1d(np.flatnonzero(regions[0]), [0])
        blocks = np.array_split(counted, 1 + counted.size // _DIRECTIONS_AT_ONCE)
        return [(theta[b], phi[b], self.sky.field(theta[b], phi[b]), weights[:, b]) for b in blocks]

    def _powers(self, errors: Errors) -> tuple[Array, float]:
        """The first-order changes of the power, and the errors' own mean power.

        That counts in the valid region alone: beyond it, errors are drawn as if the antenna radiated as it does ahead.
        """
        changes, own = [], 0.0
        for theta, phi, field, (crossing, valid) in self._sphere:
            fields = errors(theta, phi)
            changes.append(crossing @ np.nan_to_num(2 * np.sum(field.conj()[..., None] * fields, axis=0).real))
            own += np.sum(valid * intensity_of(fields).mean(axis=-1), where=valid > 0)
        return np.sum(changes, axis=0), own

    def _spreads(self, fields: Array, powers: Array, added: float) -> Spreads:
        """The root-mean-square change of each figure, with the errors added and subtracted.

        The power that is ``added`` is so either way.
        """

        def both_ways(changes: Array) -> Array:
            return np.concatenate([np.zeros_like(changes[..., :1]), changes, -changes], axis=-1)

        fields, powers = self._field[..., None] + both_ways(fields), 1 + both_ways(powers)
        powers[1:] = np.maximum(powers[1:] + np.nan_to_num(added), 0)
        spreads, ends = {}, np.cumsum([gauge.theta.size for gauge in self.gauges])
        with np.errstate(divide="ignore", invalid="ignore"):
            for gauge, part in zip(self.gauges, np.split(fields, ends[:-1], axis=1), strict=True):
                for name, values in gauge.read(part, powers).items():
                    moves = values[..., 1:] - values[..., :1]
                    moves = (moves + 180) % 360 - 180 if name in _CYCLIC else moves
                    spreads[name] = np.sqrt(np.nansum(moves**2, axis=-1) / np.sum(~np.isnan(moves), axis=-1))
        return spreads

    def to(self, errors: Errors) -> Spreads:
        return self._spreads(errors(*self._directions), *self._powers(errors))

    @cached_property
    def of_fit(self) -> tuple[Spreads, Spreads]:
        """From the errors that the result carries, and from the power that misses the scan. Empty with no errors."""
        if not self.gauges or (errors := self._own_errors) is None:
            return {}, {}
        return self.to(errors), self._spreads(np.zeros_like(self._field)[..., None], np.zeros(1), self.sky.power_doubt)

    def uncertainties(self) -> Spreads:
        """One standard deviation of each figure."""
        errors, extrapolation = self.of_fit
        return {name: np.hypot(errors[name], extrapolation[name]) for name in errors}
