"""From sample positions to receiving dipoles."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from xnfft._forward.geometry.directions import normalized
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.probes.ideal import IdealProbe
from xnfft._forward.probes.model import Elements, ProbeModel
from xnfft._util.errors import InputError, warn
from xnfft._util.frequencies import match_frequency
from xnfft._util.types import WAVE_IMPEDANCE, Array
from xnfft._util.units import as_scalar

_MAGNETIC_UNIT = "A/m"
_LARGEST_SLANT = np.sin(np.radians(3.0))
_REACH_MARGIN = np.radians(2.0)


class Sampling(NamedTuple):
    """Where and how the samples are taken, in the flat order position, polarization, channel.

    Vectors have the shape (sample, 3). A sample that was never taken may have a NaN position.
    """

    shape: tuple[int, int, int]
    positions: Array
    polarizations: Array
    boresights: Array | None = None

    @property
    def stations(self) -> Array:
        """For each position, where its first probe stands."""
        points = self.positions.reshape(self.shape[0], -1, 3)
        return points[np.arange(len(points)), np.isfinite(points).all(axis=2).argmax(axis=1)]


def receivers_for(sampling: Sampling, probe: Any, frequency: float, keep: Array, unit: str = "V/m") -> DipoleSet:
    """The receivers of the samples where the mask is true. Samples in A/m are of H, by default along (px, py, pz)."""
    pieces = []
    for model, elements, samples in _by_model(sampling, probe, frequency, keep, unit):
        frames = _frames(sampling, np.flatnonzero(keep)[samples], model, elements)
        offsets, electric, magnetic = ((vectors @ frames).reshape(-1, 3) for vectors in elements[:3])
        places = np.repeat(sampling.positions[keep][samples], len(elements.offsets), axis=0)
        pieces.append((places + offsets, electric, magnetic, np.repeat(samples, len(elements.offsets))))
    positions, electric, magnetic, owner = map(np.concatenate, zip(*pieces, strict=True))
    if unit == _MAGNETIC_UNIT:
        if not magnetic.any():
            raise InputError(
                "The samples are in A/m, but the probe is electric; leave out probe=, or correct the unit."
            )
        electric, magnetic = electric / WAVE_IMPEDANCE, magnetic / WAVE_IMPEDANCE
    return DipoleSet(positions, electric, magnetic, owner, int(keep.sum()))


def check_view(sampling: Sampling, probe: Any, frequency: float, keep: Array, antenna: Array) -> None:
    """Warn if the probe looks away from the antenna, given by its outline, or sees it where its model is unknown."""
    for model, elements, samples in _by_model(sampling, probe, frequency, keep):
        if sampling.boresights is None or elements.axial:
            continue
        places, boresights = sampling.positions[keep][samples], sampling.boresights[keep][samples]
        cosines = np.array([np.sum(normalized(point - places) * boresights, axis=1) for point in antenna])
        if np.mean(cosines.max(axis=0) < 0) > 0.5:
            warn("The probe looks away from the antenna. (nx, ny, nz) is where it looks; check its sign.")
        elif (widest := np.arccos(np.clip(cosines.min(initial=1), -1, 1))) > elements.reach + _REACH_MARGIN:
            warn(
                f"The probe sees the antenna up to {np.degrees(widest):.0f}° from its boresight, but {model!r} is "
                f"known to only {np.degrees(elements.reach):.0f}°. Give a pattern that covers more."
            )


def _by_model(
    sampling: Sampling, probe: Any, frequency: float, keep: Array, unit: str = "V/m"
) -> Iterator[tuple[ProbeModel, Elements, Array]]:
    """Each model, with the numbers of its samples among those that are kept."""
    count, probe = sampling.shape[2], _at_frequency(probe, frequency)
    by_channel = isinstance(probe, list | tuple)
    if by_channel and len(probe) != count:
        raise InputError(f"probe lists {len(probe)} models, but the campaign has {count} channels; give one for each.")
    channels = np.flatnonzero(keep) % count if by_channel else np.zeros(keep.sum(), dtype=int)
    for channel, entry in enumerate(probe if by_channel else [probe]):
        model = _at_frequency(entry, frequency)
        model = IdealProbe("magnetic" if unit == _MAGNETIC_UNIT else "electric") if model is None else model
        if not isinstance(model, ProbeModel):
            raise InputError(
                'probe must be a probe model such as xnfft.WaveguideProbe("WR-90") or xnfft.PatternProbe(pattern), a '
                f"list of them by channel, or a mapping or function of frequency; got {type(model).__name__}."
            )
        yield model, model._elements(frequency), np.flatnonzero(channels == channel)


def _at_frequency(probe: Any, frequency: float) -> Any:
    if isinstance(probe, Mapping) and not hasattr(probe, "dims"):
        keys = np.array([as_scalar(key, "Hz", "A key of probe") for key in probe])
        return list(probe.values())[match_frequency(keys, frequency, "probe")]
    return probe(frequency) if callable(probe) and not isinstance(probe, type) else probe


def _frames(sampling: Sampling, samples: Array, model: ProbeModel, elements: Elements) -> Array:
    """The probe's x, y and z as the rows of a matrix for each sample."""
    polarizations = sampling.polarizations[samples]
    if elements.axial:
        return polarizations[:, None] * np.eye(3)[0, :, None]
    if sampling.boresights is None:
        raise InputError(
            f"{model!r} needs to know where the probe looks. Add nx, ny and nz to the campaign, "
            "as in ds.assign_coords(nx=0.0, ny=0.0, nz=-1.0) for a plane above the antenna."
        )
    boresights = sampling.boresights[samples]
    slant = np.sum(polarizations * boresights, axis=1, keepdims=True)
    if (bad := ~(np.abs(slant) <= _LARGEST_SLANT)).any():
        position = np.unravel_index(samples[bad.argmax()], sampling.shape)[0]
        raise InputError(
            f"(px, py, pz) is not perpendicular to (nx, ny, nz) at {bad.sum()} samples (first at position {position}), "
            f"so the orientation of {model!r} is unclear. Give the direction of its own axis as (nx, ny, nz)."
        )
    polarizations = normalized(polarizations - slant * boresights)
    return np.stack([polarizations, np.cross(boresights, polarizations), boresights], axis=1)


def field_receivers(points: Array) -> DipoleSet:
    """Six receivers at each point, which read the components of E and then those of ηH."""
    weights = np.tile(np.eye(6), (len(points), 1))
    return DipoleSet.single(np.repeat(points, 6, axis=0), weights[:, :3], weights[:, 3:])
