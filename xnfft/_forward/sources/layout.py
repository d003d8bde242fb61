"""All the sources of one frequency, and the unknowns that a solver sees of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from xnfft._forward.geometry.coverage import BlindCones, blind_cones
from xnfft._forward.geometry.surfaces import Box, Surface
from xnfft._forward.operators.basis import Basis, Engine, Part, outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator
from xnfft._forward.sources.conductors import Conductors
from xnfft._forward.sources.dipoles import Dipoles
from xnfft._forward.sources.ground import Ground, HalfSpace, check_ground
from xnfft._forward.sources.images import with_images
from xnfft._forward.sources.model import NoBoxError, SourceModel
from xnfft._forward.sources.obstacles import Obstacle, survey
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Operator


@dataclass(frozen=True)
class Layout:
    """The parts that have unknowns, the antenna's first, and the conductors, whose sources follow from those.

    A solver's unknowns are scaled so that all are expected to be equally large; ``coefficients`` undoes that.
    """

    free: tuple[Part, ...]
    k: float
    conductors: Conductors | None = None
    ground: HalfSpace | None = None

    @property
    def parts(self) -> tuple[Part, ...]:
        """In the order of their coefficients."""
        return self.free if self.conductors is None else (*self.free, *self.conductors.parts)

    @property
    def bases(self) -> list[Basis]:
        return [part.basis for part in self.parts]

    @property
    def antenna(self) -> list[Basis]:
        return [part.basis for part in self.parts if not part.obstacle]

    def blind_cones(self, positions: Array) -> BlindCones:
        """The directions that probes at these positions do not vouch for.

        Over a ground, the probes also see the antenna from their mirror images. A direction above the horizon is
        valid if both its direct ray and the one that the ground reflects into it are covered.
        """
        outline, ground = outline_of(self.antenna), self.ground
        if ground is None:
            return blind_cones(positions, outline, self.k)
        axes, angles = blind_cones(np.vstack([positions, ground.mirrored(positions)]), outline, self.k)
        upward = np.where(axes @ ground.normal[:, None] < 0, ground.flipped(axes), axes)
        return BlindCones(np.vstack([-ground.normal, upward]), np.r_[np.pi / 2, angles])

    def with_reflection(self, receivers: DipoleSet) -> DipoleSet:
        """The receivers that ``operator`` needs: with a ground, they have images below it."""
        return receivers if self.ground is None else with_images(receivers, self.ground, outline_of(self.bases), self.k)

    def moved(self, receivers: DipoleSet, shift: Array) -> DipoleSet:
        """Such receivers a small step away. Their images follow as in a mirror."""
        if self.ground is not None:
            imaged = self.ground.altitude(receivers.positions)[:, None] < 0
            shift = np.where(imaged, self.ground.flipped(shift), shift)
        return replace(receivers, positions=receivers.positions + shift)

    @property
    def _prior(self) -> Array:
        return np.concatenate([np.ones(part.basis.size) if part.prior is None else part.prior for part in self.free])

    def _unobstructed(self, receivers: DipoleSet, engine: Engine) -> Operator:
        operator = build_operator([part.basis for part in self.free], receivers, self.k, engine)
        if isinstance(operator, np.ndarray):
            operator *= self._prior
            return operator
        return operator @ aslinearoperator(sparse.diags_array(self._prior))

    @cached_property
    def _induced(self) -> Operator:
        """From the unknowns to the coefficients of the conductors' sources."""
        assert self.conductors is not None
        response, incident = self.conductors.response, self._unobstructed(self.conductors.tests, Engine(accuracy=1e-7))
        return response @ incident if isinstance(incident, np.ndarray) else _without_copy(response) @ incident

    def operator(self, receivers: DipoleSet, engine: Engine) -> Operator:
        """From the solver's unknowns to the samples."""
        straight = self._unobstructed(receivers, engine)
        if self.conductors is None:
            return straight
        if isinstance(straight, np.ndarray):
            scattered = build_operator(self.conductors.sources, receivers, self.k, Engine("dense"))
            induced = (
                self._induced if isinstance(self._induced, np.ndarray) else self._induced @ np.eye(self._prior.size)
            )
            straight += scattered @ induced
            return straight
        # The auxiliary sources partly cancel, which costs digits.
        finer = replace(engine, accuracy=engine.accuracy / 10)
        scattered = _without_copy(build_operator(self.conductors.sources, receivers, self.k, finer))
        return _without_copy(straight) + scattered @ _without_copy(self._induced)

    def coefficients(self, unknowns: Array) -> Array:
        """The coefficients of all parts, from unknowns along the first axis."""
        free = (self._prior * unknowns.T).T
        return free if self.conductors is None else np.concatenate([free, self._induced @ unknowns])


def _without_copy(operator: Array | LinearOperator) -> LinearOperator:
    """A plain operator on NumPy arrays. SciPy's own wrapper would keep a conjugated copy of a matrix."""
    if not isinstance(operator, np.ndarray):
        return LinearOperator(operator.shape, operator.matvec, operator.rmatvec, dtype=complex)
    return LinearOperator(operator.shape, operator.dot, lambda y: (operator.T @ y.conj()).conj(), operator.dot, complex)


def source_models(sources: Any) -> list[SourceModel]:
    """The ``sources=`` argument as a list."""
    models = [Dipoles()] if sources is None else list(sources) if isinstance(sources, list | tuple) else [sources]
    if not models or not all(isinstance(model, SourceModel) for model in models):
        raise InputError(
            f"sources must be a source model such as xnfft.Dipoles(surface), or a list of them; got {sources!r}."
        )
    return models


def needs_box(sources: Any) -> bool:
    """Whether any of the ``sources=`` takes its shape from the campaign's box."""
    try:
        for model in source_models(sources):
            model._surface(None)
    except NoBoxError:
        return True
    return False


def lay_out(
    sources: Any,
    obstacles: Sequence[Any],
    k: float,
    box: Box | None,
    receivers: DipoleSet,
    ground: Ground | None = None,
) -> Layout:
    """Lay out the sources for one frequency, and check that they, obstacles, ground and probes keep clear."""
    check_ground(ground)
    models = source_models(sources)
    if not all(isinstance(obstacle, Obstacle) for obstacle in obstacles):
        raise InputError(f"obstacles must be a list of xnfft.Obstacle(surface); got {obstacles!r}.")
    surfaces = [model._surface(box) for model in models]
    for model, surface in zip(models, surfaces, strict=True):
        fix = "Check the units of x, y, z and aut_size, or shrink the box."
        if surface is not box:
            fix = f"Check the units of x, y and z, or use sources that fit the antenna more closely than {model!r}."
        _refuse_probes_inside(surface, receivers, "the sources", fix)
    parts = [model._part(k, box) for model in models]
    half_space = None if ground is None else ground._at(k)
    if half_space is not None:
        _refuse_below(half_space, parts, obstacles, receivers)
    if not obstacles:
        return Layout(tuple(parts), k, ground=half_space)

    _refuse_overlaps(surfaces, [obstacle.surface for obstacle in obstacles], receivers)
    antenna = np.vstack([survey(surface) for surface in surfaces])
    parts += [obstacle._own_sources(k) for obstacle in obstacles if not obstacle.pec]
    conducting = [obstacle for obstacle in obstacles if obstacle.pec]
    return Layout(tuple(parts), k, Conductors(conducting, k, antenna) if conducting else None, half_space)


def _refuse_below(
    ground: HalfSpace, parts: Sequence[Part], obstacles: Sequence[Obstacle], receivers: DipoleSet
) -> None:
    where = f"the ground at z = {ground.height:.6g} m"
    if (buried := ground.altitude(receivers.points) <= 0).any():
        raise InputError(
            f"{buried.sum()} probe positions lie on or below {where}; the lowest has z = "
            f"{receivers.points[:, 2].min():.4g} m. Check the ground's height, or drop these samples."
        )
    if any(obstacle.pec for obstacle in obstacles):
        raise InputError("An obstacle with pec=True cannot be combined with a ground; give it pec=False.")
    # Equivalent sources may reach below the ground, as a sphere round a low antenna must; their middle may not.
    outlines = [part.basis.outline() for part in parts] + [survey(obstacle.surface) for obstacle in obstacles]
    for index, outline in enumerate(outlines):
        if (middle := (outline[:, 2].min() + outline[:, 2].max()) / 2) < ground.height:
            raise InputError(
                f"The middle of {'the antenna' if index < len(parts) else 'an obstacle'}, at z = {middle:.4g} m, lies "
                f"below {where}. Check the ground's height, and aut_center."
            )


def _refuse_probes_inside(surface: Surface, receivers: DipoleSet, what: str, fix: str) -> None:
    inside = surface._contains(receivers.points)
    if inside.any():
        where = ", ".join(f"{value:.4g}" for value in receivers.points[inside][0])
        raise InputError(
            f"{inside.sum()} probe positions lie inside {what}, {surface!r}; the first is ({where}) m. {fix}"
        )


def _refuse_overlaps(antenna: Sequence[Surface], obstacles: Sequence[Surface], receivers: DipoleSet) -> None:
    points = {surface: survey(surface) for surface in (*antenna, *obstacles)}

    def overlap(first: Surface, second: Surface) -> bool:
        return bool(first._contains(points[second]).any() or second._contains(points[first]).any())

    for source, obstacle in product(antenna, obstacles):
        if overlap(source, obstacle):
            raise InputError(
                f"The obstacle {obstacle!r} and the antenna's sources, {source!r}, overlap, so their fields cannot be "
                "told apart. Check the obstacle's place and units, or use sources that fit the antenna more closely."
            )
    for first, second in combinations(obstacles, 2):
        if overlap(first, second):
            raise InputError(f"The obstacles {first!r} and {second!r} overlap; describe them as one surface.")
    for obstacle in obstacles:
        _refuse_probes_inside(obstacle, receivers, "an obstacle", "Check its place and units, or drop these samples.")
