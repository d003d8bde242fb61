"""Fields at any targets, by the spherical waves of source clusters."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from xnfft._forward.operators.direct import DirectSum
from xnfft._forward.operators.fast.accuracy import Accuracy
from xnfft._forward.operators.fast.clusters import Cluster
from xnfft._forward.operators.fast.components import MIRROR, kinds_of, pack_components, unpack_components
from xnfft._forward.operators.fast.harmonics import harmonics_of
from xnfft._forward.operators.fast.schedule import Schedule
from xnfft._forward.operators.fast.sharing import Result, in_order
from xnfft._forward.operators.fast.shells import Patch, patches
from xnfft._util.types import Array

_LARGE_RINGS = 150


class _Near:
    """The direct sum between some sources and some targets."""

    def __init__(self, sources: Array, targets: Array, own: tuple[Array, Array], accuracy: Accuracy) -> None:
        self.sources, self.targets = own
        self.sum = DirectSum(sources[self.sources], targets[self.targets], 1.0, accuracy.direct)


class SphericalSum:
    """Carries out a schedule. ``given`` and ``read`` are the components that the sources have and the targets read."""

    def __init__(
        self, schedule: Schedule, sources: Array, targets: Array, given: Array, read: Array, accuracy: Accuracy
    ) -> None:
        self._roots, self._given, self._read, self._complex = schedule.roots, given, read, accuracy.complex
        self._counts = len(sources), len(targets)
        self._near = [_Near(sources, targets, own, accuracy) for own in schedule.near]
        self._harmonics = {cluster: harmonics_of(cluster.rings, accuracy) for cluster, *_ in schedule.waves}
        self._patches = {
            cluster: list(patches(self._harmonics[cluster], own, targets[own] - cluster.center, thickness, accuracy))
            for cluster, own, thickness in sorted(schedule.waves, key=lambda waves: -waves.cluster.rings)
        }

    def _each_cluster(self, work: Callable[[Cluster], Result]) -> Iterator[Result]:
        """Large clusters come first, and share the threads among their patches; small ones get a thread each."""
        yield from map(work, [cluster for cluster in self._patches if cluster.rings >= _LARGE_RINGS])
        yield from in_order(work, [cluster for cluster in self._patches if cluster.rings < _LARGE_RINGS])

    def forward(self, moments: Array) -> Array:
        all_moments = np.zeros((len(moments), 6), self._complex)
        all_moments[:, self._given] = moments
        patterns = dict.fromkeys(self._patches, np.empty(0))
        list(in_order(lambda root: root.pattern(all_moments, patterns), self._roots))

        def waves(cluster: Cluster) -> list[tuple[Array, Array]]:
            coefficients = self._harmonics[cluster].analyze(cluster.grid.cartesian(patterns.pop(cluster), self._read))
            return list(in_order(lambda patch: (patch.members, patch.fields(coefficients)), self._patches[cluster]))

        def near(block: _Near) -> list[tuple[Array, Array]]:
            fields = block.sum.forward(unpack_components(moments[block.sources], self._given), kinds_of(self._read))
            return [(block.targets, pack_components(fields, self._read))]

        total = np.zeros((self._counts[1], len(self._read)), self._complex)
        for results in (self._each_cluster(waves), in_order(near, self._near)):
            for parts in results:
                for members, values in parts:
                    total[members] += values
        return total

    def backward(self, moments: Array) -> Array:
        # By reciprocity this is the adjoint of ``forward`` between conjugates of mirror images.
        values = (moments.conj() * MIRROR[self._read]).astype(self._complex)

        def waves(cluster: Cluster) -> Array:
            def adjoint(patch: Patch) -> Array:
                return patch.adjoint(values[patch.members])

            coefficients = reduce(np.add, in_order(adjoint, self._patches[cluster]))
            return cluster.grid.from_cartesian(self._harmonics[cluster].analyze_adjoint(coefficients), self._read)

        def near(block: _Near) -> Array:
            fields = block.sum.backward(unpack_components(moments[block.targets], self._read), kinds_of(self._given))
            return pack_components(fields, self._given)

        patterns = dict(zip(self._patches, self._each_cluster(waves), strict=True))
        adjoint = np.zeros((self._counts[0], 6), self._complex)
        list(in_order(lambda root: root.add_adjoint(patterns[root], adjoint, patterns), self._roots))
        total = adjoint[:, self._given].conj() * MIRROR[self._given]
        for block, fields in zip(self._near, in_order(near, self._near), strict=True):
            total[block.sources] += fields
        return total
