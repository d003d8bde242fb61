"""The levels of noise and source strength, and their update from a fit (MacKay 1992)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xnfft._solvers.arrays import namespace, to_host
from xnfft._solvers.default.landscape import Landscape
from xnfft._solvers.default.likelihood import GroupPhases, phase_share
from xnfft._solvers.settings import Settings
from xnfft._solvers.spaces.space import Frame, Space
from xnfft._util.types import Array

# The cost is a difference of terms as large as the energy, so double precision sets a floor to the noise.
_MOST_ENERGY = 2e13
# Added to the misfit, so that where the data hardly shows the noise, a verdict assumes the upper end.
_CAUTION = 2.0
# How far one update may move the variances of the noise and of the sources.
_NOISE_CHANGE, _STRENGTH_CHANGE = (1e-3, 4.0), (0.1, 100.0)
# Levels that move by less than this factor have settled.
_SETTLED = 1.08


class Rules(NamedTuple):
    """What holds the levels: the user's noise and ratio of noise to strength, if given, and bounds on the noise."""

    noise: Array | None
    ratio: Array | None
    floor: Array
    ceiling: Array | float
    caution: float

    @property
    def fixed(self) -> bool:
        return self.noise is not None or self.ratio is not None

    @classmethod
    def of(cls, space: Space, settings: Settings) -> "Rules":
        """A verdict goes without the space's bound on the noise.

        On a box that is too small, that would make the faintest modes absorb the misfit that shows the mistake.
        """
        level, weight = settings.noise_level, settings.regularization
        return cls(
            noise=None if level is None else space.peak * 10 ** (level / 20),
            ratio=None if weight is None else space.largest * 10 ** (weight / 20),
            floor=np.maximum(np.sqrt(space.energy * space.energy.size / _MOST_ENERGY), space.rounding * space.peak),
            ceiling=space.most_noise() if space.convex and not settings.judge else np.inf,
            caution=_CAUTION if settings.judge else 0.0,
        )


class Update(NamedTuple):
    """New levels, the share of the data that the fit leaves unused, and its misfit relative to the data's energy."""

    levels: "Levels"
    redundancy: float
    misfit: float


@dataclass(frozen=True, eq=False)
class Levels:
    """For each block, the standard deviations of the noise and of the unknowns; λ is their squared ratio."""

    space: Space
    rules: Rules
    noise: Array
    strength: Array

    @classmethod
    def hottest(cls, space: Space, rules: Rules) -> "Levels":
        """Noise as strong as the average sample, at which the cost has few minima."""
        return cls(space, rules, np.sqrt(space.energy / space.samples) / 2, np.sqrt(space.energy / space.power))

    def at(self, noise: Array) -> "Levels":
        return replace(self, noise=noise)

    @cached_property
    def frame(self) -> Frame:
        return self.space.frame(self.noise, self.strength)

    @cached_property
    def land(self) -> Landscape:
        """For a perfect instrument."""
        return Landscape(self.frame, GroupPhases(self.frame))

    def constrained(self) -> "Levels":
        """These levels, but for what the user has fixed and the arithmetic can resolve."""
        rules, space = self.rules, self.space
        noise = np.maximum(np.minimum(self.noise, rules.ceiling) if rules.noise is None else rules.noise, rules.floor)
        strength = self.strength if rules.ratio is None else noise / rules.ratio
        if space.rounding:
            strength = np.minimum(strength, noise / (space.rounding * space.largest))
        same = np.array_equal(noise, self.noise) and np.array_equal(strength, self.strength)
        return self if same else replace(self, noise=noise, strength=strength)

    def near(self, other: "Levels") -> bool:
        ratios = [other.noise / self.noise, np.sqrt(other.strength / self.strength)]
        return bool(np.abs(np.log(ratios)).max() < np.log(_SETTLED))

    def free_samples(self, overlaps: Array) -> Array:
        """For each block, the complex samples that the phases of groups with these overlaps leave over."""
        shares = self.space.group_energy / self.noise[:, None] ** 2
        shares /= shares.sum(axis=0) + 1e-300
        # The common phase is counted among the unknowns.
        return self.space.samples - shares @ phase_share(overlaps) + 0.5 / len(shares)

    def reestimate(self, y: Any, errors: Any = None) -> Update:
        """From a fit for a perfect instrument, and draws of its errors if there are any."""
        xp, v = namespace(y), self.frame.overlaps(y)
        misfit = self.frame.misfit(y, xp.exp(1j * xp.angle(v)))
        return self.updated(y, errors, misfit, self.free_samples(to_host(v[0])))

    def updated(self, y: Any, errors: Any, misfit: Array, free: Array) -> Update:
        """From each block's misfit in noise variances, and the number of complex samples that it is spread over."""
        power, determined = self.frame.source_power(y, errors)
        determined = np.maximum(determined, 0.5)
        left = np.maximum(free - determined, 1e-3)
        noise = self.noise * np.sqrt(np.clip((misfit + self.rules.caution) / left, *_NOISE_CHANGE))
        strength = self.strength * np.sqrt(np.clip(power / determined, *_STRENGTH_CHANGE))
        levels = replace(self, noise=np.minimum(noise, self.space.peak), strength=strength).constrained()
        relative = float(np.sum(misfit * self.noise**2) / self.space.energy.sum())
        return Update(levels, float(left.sum() / max(free.sum(), left.sum())), relative)
