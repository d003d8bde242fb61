import numpy as np
import pytest

from xnfft._solvers.optimize.lbfgs import Memory


@pytest.mark.parametrize("preconditioned", [False, True])
def test_each_row_follows_the_bfgs_update_of_a_matrix(preconditioned):
    rng, n = np.random.default_rng(0), 6
    diagonal = rng.uniform(1, 5, n) if preconditioned else np.ones(n)
    moves, gradient = rng.normal(size=(4, 3, n)), rng.normal(size=(3, n))
    changes = moves * rng.uniform(1, 9, (3, n))
    changes[2, 1] *= -1
    memory = Memory(3)
    for move, change in zip(moves, changes, strict=True):
        memory.remember(move, change)
    memory.remember(moves[0], -changes[0])
    found = memory.direction(gradient, (lambda stack: diagonal * stack) if preconditioned else None)
    for row in range(3):
        s, y = moves[-1, row], changes[-1, row]
        inverse = np.diag(diagonal) * (s @ y) / (y @ (diagonal * y))
        for s, y in zip(moves[1:, row], changes[1:, row], strict=True):
            if s @ y > 0:
                left = np.eye(n) - np.outer(s, y) / (s @ y)
                inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
        assert found[row] == pytest.approx(-inverse @ gradient[row])
    memory.clear()
    assert memory.direction(gradient) == pytest.approx(-gradient)
