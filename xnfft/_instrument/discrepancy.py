"""The errors that no term describes: a smooth field of level and phase, and waves between probe and antenna."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._instrument.bench import Bench, Model
from xnfft._solvers.survey.products import squares
from xnfft._solvers.terms import Effect, Shared, View
from xnfft._util.types import Array

# In nepers and radians, where the signal is. Real ranges leave residuals of −25 to −45 dB.
_TYPICAL = 0.015
# The distance over which the field is alike, as a share of the scan.
_SPAN = 0.3
# Placements times sources. Beyond it, a draw of the sources stands for all.
_MOST_PATHS, _FEWEST_SOURCES = 4e6, 16


@dataclass(frozen=True, eq=False, kw_only=True)
class _Field(Shared):
    waves: Callable[[View], Array]

    def changes(self, view: View) -> Array:
        return self.waves(view) * ((1j if self.name == "phase" else 1.0) * view.signal)

    def effect(self, values: Array, view: View) -> Effect:
        """None: most of it is hidden in the antenna, and what a fit makes of the rest would do harm."""
        return Effect()


def discrepancy_parts(bench: Bench) -> list[Shared]:
    if (count := bench.resolution) < 2:
        return []
    smooth, bounces = cache(lambda: _waves(bench, count)[:, bench.placements]), list[Array]()

    def standing(view: View) -> Array:
        # Where the sources are changes little from round to round.
        if not bounces:
            bounces.append(_standing_waves(bench, view))
        return bounces[0]

    shared: dict[str, Any] = {"term": "discrepancy", "typical": _TYPICAL, "corrected": False}
    parts = [
        _Field(name=name, shapes=[np.eye(count)], waves=lambda _: smooth(), **shared) for name in ("level", "phase")
    ]
    # Two numbers are too few to learn a size from, and a fitted term that looks like them would talk it down.
    return [
        *parts,
        _Field(
            name="standing_waves",
            shapes=[np.eye(2 * len(bench.setups))],
            waves=standing,
            physical=True,
            stated=_TYPICAL,
            **shared,
        ),
    ]


def _standing_waves(bench: Bench, view: View) -> Array:
    """Two rows for each frequency: the gain that one more round trip adds, with either phase.

    The probe scatters some of the field, and the antenna sends it back from where its currents are strong.
    """
    waves, unknowns = np.zeros((len(bench.setups), 2, bench.places.size), complex), view.find_unknowns()
    for own, setup, rows, columns in zip(waves, bench.setups, bench.problem.rows, bench.problem.columns, strict=True):
        sources, strengths = _currents(setup, unknowns[columns])
        probes = bench.placements[rows] * bench.campaign.sampling.shape[2] + bench.along("channel")[rows]
        _, first, places = np.unique(probes, return_index=True, return_inverse=True)
        if len(sources) > (most := max(int(_MOST_PATHS / first.size), _FEWEST_SOURCES)):
            drawn = np.searchsorted(np.cumsum(strengths), (np.arange(most) + 0.5) / most * strengths.sum())
            sources, strengths = sources[drawn], np.ones(most)
        paths = (setup.layout.k * cdist(bench.points[rows][first], sources)).astype(np.float32)
        parts = [trig(2 * paths) / paths**2 @ strengths.astype(np.float32) for trig in (np.cos, np.sin)]
        bounce = (parts[0] - 1j * parts[1].astype(float))[places]
        own[:, rows] = np.outer([1, 1j], _normalised(bounce[None], squares(view.signal[rows]))[0]) / np.sqrt(2)
    return waves.reshape(-1, bench.places.size)


def _currents(setup: Model, unknowns: Array) -> tuple[Array, Array]:
    """The antenna's points and their strengths. Sources that have no place stand in its middle."""
    basis = setup.layout.antenna[0]
    if not isinstance(basis, DipoleSet):
        return setup.center[None], np.ones(1)
    powers = squares(setup.layout.coefficients(unknowns)[basis.owner])
    return basis.points, np.sqrt(np.bincount(basis.point_of, powers))


def _normalised(waves: Array, weights: Array) -> Array:
    """To a mean square of one where the signal is. A factor that all samples share is no error of the pattern."""
    weights = weights / (weights.sum() + 1e-300)
    varying = waves - (waves @ weights)[:, None]
    return varying / np.sqrt(np.sum(squares(varying) @ weights) + 1e-6 * np.sum(squares(waves) @ weights) + 1e-300)


def _axes(bench: Bench) -> Array:
    """The positioner's axes, as far as the probe's place, its roll and the time tell them, each about one wide."""
    points, ports = bench.points[bench.firsts], bench.campaign.sampling.polarizations[bench.places[bench.firsts]]
    points = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() + 1e-300)
    # An order in which one placement is not near the next is no order of time.
    orderly = max(np.sum(points[1:] * points[:-1]) / (np.sum(points**2) + 1e-300), 0)
    return np.column_stack([points, ports / 4, orderly * np.linspace(0, 1, len(points))]).astype(np.float32)


def _waves(bench: Bench, count: int) -> Array:
    """Rows for the placements, whose sum with normal factors is a random field with a mean square of one.

    They are the pivoted Cholesky factor of an exponential covariance, with the pivots where the signal is strong.
    """
    axes, weights = _axes(bench), np.bincount(bench.placements, squares(bench.problem.data / bench.peaks))
    waves, left = np.zeros((count, len(axes)), np.float32), np.ones(len(axes))
    for row, wave in enumerate(waves):
        pivot = int(np.argmax(left * np.sqrt(weights)))
        covariance = np.exp(-np.linalg.norm(axes - axes[pivot], axis=1) / _SPAN) - waves[:row, pivot] @ waves[:row]
        wave[:] = covariance / np.sqrt(max(left[pivot], 1e-4))
        left -= wave**2
    return _normalised(waves, weights)
