"""Which samples lie side by side, so that a residual that they share is no noise."""

import numpy as np
from scipy.spatial import KDTree

from xnfft._util.types import Array

_MOST_PAIRS = 5000
# Of a larger scan, so many runs of this many samples stand for the whole. Scans are taken in an order that keeps
# most neighbours within a run.
_RUNS, _RUN_LENGTH = 9, 8000
_RANKS = 2


def neighbours(positions: Array, polarizations: Array, placements: Array) -> list[Array]:
    """Pairs of a sample and the nearest, and the second nearest, of about its polarization at another placement."""
    among = np.arange(len(positions))
    if among.size > _RUNS * _RUN_LENGTH:
        middles = (np.arange(_RUNS) + 0.5) * among.size / _RUNS
        among = (middles.astype(int)[:, None] + np.arange(_RUN_LENGTH) - _RUN_LENGTH // 2).ravel()
    positions, placements = positions[among], placements[among]
    places = np.hstack([positions / (np.ptp(positions, axis=0).max() + 1e-300), polarizations[among] / 2])
    chosen = np.random.default_rng(0).permutation(among.size)[:_MOST_PAIRS]
    count = min(np.bincount(placements).max() + _RANKS, among.size)
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(places[chosen], k=list(range(1, count + 1)))[1]
    elsewhere = placements[nearest] != placements[chosen, None]
    ranks = np.cumsum(elsewhere, axis=1) * elsewhere
    found = [np.nonzero(ranks == rank) for rank in range(1, _RANKS + 1)]
    return [among[np.array([chosen[rows], nearest[rows, columns]])] for rows, columns in found]
