"""The search: which of several starts is the best fit, and whether to go on looking."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xnfft._solvers.arrays import namespace, to_device, to_host
from xnfft._solvers.default.certificate import Proof, certify
from xnfft._solvers.default.levels import Levels
from xnfft._solvers.default.refinement import NEWTON_STEPS, refine
from xnfft._solvers.default.settling import Point, is_determined, settle
from xnfft._solvers.default.starts import cold_linear, cool, follow, lift, restart
from xnfft._solvers.result import PLAUSIBLE
from xnfft._solvers.settings import Settings
from xnfft._solvers.structure import is_noise
from xnfft._util.types import Array

Search: TypeAlias = Callable[[Levels, np.random.Generator], Any]

_BATCH = 4
# Where plain restarts fail, a well converged relaxation mostly succeeds; how long to keep it lifted varies.
_QUICK_LIFT = partial(lift, stages=2, steps=60)
_HARDER: list[Search] = [
    partial(lift, stages=2, steps=120),
    partial(lift, stages=3, steps=120),
    partial(lift, stages=None, steps=200),
]
_COLD: list[Search] = [partial(cold_linear, decibels=15), partial(cold_linear, decibels=45)]
# A residual that is not noise gets this many times the usual rounds, unless so many starts agree on the fit.
_PERSISTENCE, _CONSENSUS = 3, 3
# And a search whose best ends are scattered over several minima, this many times.
_PATIENCE = 2
# A misfit above this share of the data's energy is more than a wrong minimum leaves.
_NO_MERE_MINIMUM = 0.05
# Ends of a batch that are refined; the others are worse, and stay as the descent left them.
_REFINED = 3
# In noise variances: an end this close to the best fit may yet beat it, and one this close is as good.
_CLOSE, _TIED = 300.0, 2.0
# Points closer than this, relative to their norm, are the same minimum.
_SAME = 0.02
# And an end that has not been refined is on its way to a minimum if it is this close.
_NEAR = 0.25


class Rival(NamedTuple):
    """Where a start ended, its excess cost, and whether that is the best fit over again."""

    y: Any
    excess: float
    same: bool


def same_minimum(a: Any, b: Any, distance: float = _SAME) -> bool:
    xp = namespace(a)
    cosine = float(xp.abs(xp.vdot(a, b)) / (xp.linalg.norm(a) * xp.linalg.norm(b) + 1e-300))
    return 2 - 2 * cosine < distance**2


def _search(levels: Levels, job: tuple[Search, int]) -> Any:
    search, seed = job
    return search(levels, np.random.default_rng(seed))


class Contest:
    """A search. It begins with the linear start and random ones, of which the best is settled, and ``finish`` goes on.

    ``guesses`` are signals that serve as further starts.

    Attributes
    ----------
    misfits
        The best fit's misfit relative to the data's energy, at each step.
    rounds
        The rounds of harder searches that are spent.
    explained
        Whether a residual that is not noise is known to come from the instrument.
    """

    point: Point
    proof: Proof

    def __init__(self, hottest: Levels, guesses: Sequence[Array], settings: Settings, rng: np.random.Generator) -> None:
        self._settings, self._rng, self._guesses = settings, rng, guesses
        self._ends: list[Any] = []
        self._twinned: Point | None = None
        self.rounds, self._widened, self.explained = 0, False, False
        space = hottest.space
        self._restarts = 0 if space.convex else space.restarts if settings.restarts is None else settings.restarts
        cooled = cool(hottest, min(self._restarts, space.restarts), rng)
        self._waiting, self.misfits = cooled.ends[1:], cooled.misfits
        self._lead(settle(cooled.levels, cooled.ends[0], rng))

    def promising(self) -> bool:
        """Whether the first fit is certified, or another of the first starts has come near it."""
        if self.proof.certified or not len(self._waiting):
            return self.proof.certified
        return any(same_minimum(y, self.point.y, _NEAR) for y in self.point.levels.land.restored(self._waiting))

    def widen(self) -> None:
        """Let the other first starts and the guesses compete; and without a certificate, a few more."""
        if self._widened or self.proof.alone:
            return
        self._widened, space = True, self.point.levels.space
        self.enter([self.point.levels.land.restored(self._waiting)] if len(self._waiting) else [])
        for guess in self._guesses:
            self.challenge(guess)
        further = range(space.restarts, self._restarts, _BATCH)
        self.run([partial(restart, count=min(_BATCH, self._restarts - done)) for done in further])
        linked = space.group_count < space.samples.sum()
        for searches in ([_QUICK_LIFT], _COLD if linked else []):
            # Where a step costs products, a fit that is confirmed and leaves only noise is not worth them.
            if not self.proof.certified and (space.explicit or not self.finished(_TIED)):
                self.run(searches)

    def _lead(self, point: Point) -> None:
        self.point = point
        self.misfits += point.misfits
        if point.levels.space.convex:
            self.proof = Proof(point.arrived, alone=True)
        else:
            self.proof = certify(point.levels.frame, point.y, self._rng) if point.slack < 1 else Proof(False, False)

    def rivals(self) -> list[Rival]:
        land, best = self.point.levels.land, self.point
        points = [land.restored(end) for end in self._ends]
        # An iteration that was stopped early might have gone lower.
        excesses = [float(land.cost(y)) - best.cost - best.slack for y in points]
        return [Rival(y, excess, same_minimum(y, best.y)) for y, excess in zip(points, excesses, strict=True)]

    def leaves_noise(self) -> bool:
        frame = self.point.levels.frame
        return self.explained or is_noise(frame.space.problem, to_host(frame.signal(self.point.y)[0] / frame.scale))

    def finished(self, margin: float) -> bool:
        """Whether more starts would change nothing: the fit is confirmed, or the samples allow another as well.

        Two wrong fits can tie or agree too, so neither counts for much while the residual is not noise.
        """
        if self.proof.certified:
            return True
        rivals = self.rivals()
        if sum(rival.same for rival in rivals) >= _CONSENSUS:
            return True
        return any(rival.same or rival.excess < margin for rival in rivals) and self.leaves_noise()

    def _scattered(self) -> bool:
        """Whether more starts have ended in other minima just above the best than in it, so that a better is likely."""
        rivals = [] if self.proof.certified or not self.point.levels.space.explicit else self.rivals()
        others = [rival.excess for rival in rivals if not rival.same]
        close = sum(excess < _CLOSE for excess in others)
        return close > max(1, len(rivals) - len(others)) and min(others) > PLAUSIBLE

    def finish(self) -> None:
        """Widen the search, and go on with harder ones unless the user has fixed the number of starts."""
        self.widen()
        if self._settings.restarts is not None:
            return
        usual = self.point.levels.space.rounds(self.point.levels.frame.size)
        for done in range(self.rounds, _PERSISTENCE * usual):
            scattered = self._scattered()
            if not scattered and self.finished(PLAUSIBLE if done else _TIED):
                return
            affordable = done < usual or (scattered and done < _PATIENCE * usual)
            worthwhile = affordable and is_determined(self.point.y, self.point.curvature, self._rng)
            if not worthwhile and (self.leaves_noise() or self.misfits[-1] > _NO_MERE_MINIMUM):
                return
            self.run(_HARDER)
            self.rounds += 1

    def run(self, searches: Sequence[Search]) -> None:
        if not searches:
            return
        self._settings.report(0.5, "lifting and restarting")
        levels = self.point.levels
        jobs = [(search, int(self._rng.integers(2**32))) for search in searches]
        # Only an explicit space can do without its operators, which are too large to send to workers.
        spread = self._settings.map if levels.space.explicit else map
        self.enter(list(spread(partial(_search, levels), jobs)))

    def enter(self, ends: list[Any]) -> None:
        """Let the ends of independent starts compete, and then the winner's twin."""
        if ends:
            self._compare(namespace(self.point.y).concatenate(ends))
        frame = self.point.levels.frame
        mirror = frame.space.problem.mirror
        if mirror is not None and not self.proof.alone and self._twinned is not self.point:
            self.challenge(to_host(frame.signal(self.point.y)[0]).conj() * mirror)
            self._twinned = self.point

    def challenge(self, signal: Array) -> None:
        """Start from the phases of a signal. If that slides back to the best fit, it is no independent witness."""
        land, problem = self.point.levels.land, self.point.levels.space.problem
        if not np.isfinite(signal).all():
            return
        factors = np.exp(1j * np.angle(problem.spread.T.conj() @ signal))
        end = follow(land, land.fitted(to_device(factors[None, None], land.frame.space.device)))
        if not same_minimum(end, self.point.y):
            self._compare(end, witness=False)

    def _compare(self, ends: Any, witness: bool = True) -> None:
        land, best, lowest = self.point.levels.land, self.point.y, self.point.cost
        costs, refinements, unit = to_host(land.cost(ends)), 0, land.frame.resolution
        # How far above their minimum the descents stop shows in those that reach the best one.
        reach = 10 * _CLOSE * unit if any(rival.same for rival in self.rivals()) else np.inf
        for index in np.argsort(costs):
            y, excess = ends[int(index)], costs[index] - lowest
            if refinements < _REFINED and excess < reach and not same_minimum(y, best):
                y = refine(land, y, NEWTON_STEPS, 1.0, to_beat=lowest + 2 * PLAUSIBLE).y
                refinements += 1
            same, cost = same_minimum(y, best), float(land.cost(y))
            if same:
                reach = min(reach, _CLOSE * unit + 5 * max(excess, 0))
            if cost < lowest - _TIED * unit:
                y, best = best, y
                lowest, reach = cost, np.inf
            if witness or not same:
                self._ends.append(land.saved(y))
        if best is not self.point.y:
            self._lead(settle(self.point.levels, land.saved(best), self._rng))
