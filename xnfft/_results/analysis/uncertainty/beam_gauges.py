"""The figures of a beam as functions of the field near its lobes. Angles are in degrees."""

import numpy as np

from xnfft._forward.geometry.directions import angles_of, normalized, spherical_frame, tangents_of
from xnfft._results.analysis.beam import Beam, PhaseFront, degrees_of
from xnfft._results.analysis.cuts import power_ratio
from xnfft._results.analysis.polarization import axial_ratio
from xnfft._results.analysis.sky import Sky, intensity_of
from xnfft._results.analysis.uncertainty.spread import Gauge, Sensitivity
from xnfft._util.polarization import Polarization, orthogonal, project
from xnfft._util.types import Array
from xnfft._util.units import decibels, wavenumber

# A square of nine directions about a lobe's top, which is the fifth, and the quadratic through them.
_SQUARE = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)])
_TOP = 4
_QUADRATIC = np.linalg.pinv(np.column_stack([_SQUARE, _SQUARE**2 / 2, _SQUARE.prod(axis=1), np.ones(9)]))
# In radians. On a ridge, such as a dipole's, the top may be anywhere.
_FARTHEST_SHIFT = 1.0
# The highest cross-polar level is sought among so many of the strongest nodes, and as many spread over the rest.
_CROSS_POLAR_NODES = 200


def beam_sensitivity(sky: Sky, beam: Beam | None, co: Polarization) -> Sensitivity:
    gauges = [Gauge(np.zeros(1), np.zeros(1), _read_power)]
    if beam is None:
        return Sensitivity(sky, gauges)
    gauges += [_lobes(beam, co), _widths(beam), _cross_polar_level(beam, co)]
    width = float(np.fmin.reduce(beam.widths()))
    if (front := beam.phase_front) is None:
        return Sensitivity(sky, gauges, width)
    return Sensitivity(sky, [*gauges, _phase_center(front)], width, wavenumber(sky.frequency) * front.center()[0][:, 0])


def peak_sensitivity(beam: Beam) -> Sensitivity:
    """For the peak's level and the power alone."""

    def read(fields: Array, powers: Array) -> dict[str, Array]:
        return {"peak_gain": power_ratio(intensity_of(fields)[0])} | _read_power(fields, powers)

    return Sensitivity(beam.sky, [Gauge(*degrees_of(beam.direction[None]), read)], float(np.fmin.reduce(beam.widths())))


def _read_power(fields: Array, powers: Array) -> dict[str, Array]:
    """The radiated power is relative to the unchanged one."""
    return {"radiated_power": powers, "power_outside": 1 - 1 / powers}


def _lobes(beam: Beam, co: Polarization) -> Gauge:
    """The highest lobe is the beam and the next is the sidelobe, so an error can make lobes change places."""
    tops = np.vstack([beam.direction, beam.other_lobes[0]])
    tangents, step = np.stack(tangents_of(tops), axis=1), np.radians(beam.sky.step) / 4
    squares = normalized(tops[:, None] + step * _SQUARE @ tangents)
    theta, phi = degrees_of(np.concatenate([squares, -squares[:1]]))

    def read(fields: Array, powers: Array) -> dict[str, Array]:
        fields = fields.reshape(2, *theta.shape, -1)
        levels, columns = power_ratio(intensity_of(fields)), np.arange(fields.shape[-1])
        shifts = np.array([_shift(square, _FARTHEST_SHIFT / step) for square in levels[:-1]])
        directions = normalized(tops[:, None] + step * shifts.transpose(0, 2, 1) @ tangents)
        ranks = np.argsort(-np.nan_to_num(levels[:-1, _TOP], nan=-np.inf), axis=0, kind="stable")
        peak = levels[ranks[0], _TOP, columns]

        def at_peak(square: Array) -> Array:
            return square[_TOP] + np.nan_to_num(_QUADRATIC[:2] @ square[:, 0]) @ shifts[0]

        wanted, unwanted = (decibels(project(fields[:, 0], phi[0, :, None], own)) for own in (co, orthogonal(co)))
        peak_theta, peak_phi = degrees_of(directions[ranks[0], columns])
        figures = {
            "peak_theta": peak_theta,
            "peak_phi": peak_phi,
            "plane_phi": peak_phi * (not beam.polar),
            "peak_gain": peak,
            "directivity": peak - power_ratio(powers),
            "cross_polar_at_peak": at_peak(unwanted - wanted),
            "axial_ratio": at_peak(axial_ratio(fields[:, 0])),
            "front_to_back": at_peak(levels[0] - levels[-1]),
        }
        if len(tops) > 1:
            figures["sidelobe_level"] = levels[ranks[1], _TOP, columns] - peak
            figures["sidelobe_theta"], figures["sidelobe_phi"] = degrees_of(directions[ranks[1], columns])
        return figures

    return Gauge(theta.reshape(-1), phi.reshape(-1), read)


def _shift(levels: Array, farthest: float) -> Array:
    """How far the top of a lobe moves, in steps of its square, from levels of shape (9, column)."""
    terms = np.nan_to_num(_QUADRATIC @ levels)
    curvatures, axes = np.linalg.eigh(-terms[[[2, 4], [4, 3]], 0])
    slopes = axes.T @ (terms[:2] - terms[:2, :1])
    return axes @ np.clip(slopes / np.maximum(np.abs(curvatures), 1e-12)[:, None], -farthest, farthest)


def _widths(beam: Beam) -> Gauge:
    """Each edge moves by the change of its level below the top, over the slope of the flank.

    The planes pass through the peak, unless they lie about a pole. So they move with it, and meet other levels.
    """
    (start, tangents), step = beam.planes, np.radians(beam.sky.step) / 4
    angles = np.radians(np.nan_to_num(beam.half_power_points))[..., None]
    points = np.cos(angles) * start + np.sin(angles) * tangents[:, None]
    forward = np.cos(angles) * tangents[:, None] - np.sin(angles) * start
    aside = np.broadcast_to(tangents[::-1, None], points.shape)
    frames = np.stack([forward, aside], axis=-2)
    squares = normalized(points[:, :, None] + step * _SQUARE @ frames)

    def read(fields: Array, powers: Array) -> dict[str, Array]:
        # Over (plane, top and edges, square, column).
        levels = power_ratio(intensity_of(fields)).reshape(*squares.shape[:-1], -1)
        slopes = levels[..., 0] @ _QUADRATIC[:2].T / step
        reached = levels[:, :, _TOP]
        if not beam.polar:
            peaks = normalized(start + step * _shift(levels[0, 0], _FARTHEST_SHIFT / step).T @ tangents)
            moved = (
                np.cos(angles[..., None]) * peaks + np.sin(angles[..., None]) * np.array(tangents_of(peaks))[:, None]
            )
            reached = reached + slopes[..., 1:] * np.sum(moved * aside[:, :, None], axis=-1)
        moves = (reached[:, 1:] - reached[:, :1]) / np.abs(slopes[:, 1:, :1])
        return {"beamwidth": np.degrees(moves.sum(axis=1))}

    return Gauge(*degrees_of(squares.reshape(-1, 3)), read)


def _cross_polar_level(beam: Beam, co: Polarization) -> Gauge:
    sky = beam.sky
    rows, columns = np.nonzero(beam.hemisphere)
    order = np.argsort(-np.abs(project(sky.nodes[:, rows, columns], sky.phi[columns], orthogonal(co))))
    chosen = np.union1d(order[:_CROSS_POLAR_NODES], order[:: 1 + order.size // _CROSS_POLAR_NODES])
    peak = degrees_of(beam.direction)
    theta, phi = np.append(sky.theta[rows[chosen]], peak[0]), np.append(sky.phi[columns[chosen]], peak[1])

    def read(fields: Array, powers: Array) -> dict[str, Array]:
        wanted, unwanted = (np.fmax.reduce(np.abs(project(fields, phi[:, None], own))) for own in (co, orthogonal(co)))
        return {"cross_polar_level": decibels(unwanted) - decibels(wanted)}

    return Gauge(theta, phi, read)


def _phase_center(front: PhaseFront) -> Gauge:
    parts = np.array(spherical_frame(*angles_of(front.directions))[1:]) @ front.polarization.conj()

    def read(fields: Array, powers: Array) -> dict[str, Array]:
        signal = np.einsum("tdc,td->dc", fields, parts)
        center, residual = front.center(np.nan_to_num(np.angle(signal * signal[:, :1].conj())))
        return {"phase_center": center, "phase_center_residual": residual}

    return Gauge(*degrees_of(front.directions), read)
