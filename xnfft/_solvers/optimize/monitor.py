"""When to stop iterating."""

from collections.abc import Callable

from xnfft._util.types import Array

# Takes the iteration, the unknowns and the cost; a true answer stops the run.
Callback = Callable[[int, Array, float], object]

_WINDOW = 6
# A squared misfit this far below its first value is rounding error.
_SOLVED = 1e-26


class Monitor:
    """Keeps the cost at the start and after each iteration."""

    def __init__(self, iterations: int, rtol: float = 1e-7, callback: Callback | None = None) -> None:
        self.iterations, self.rtol, self._callback = iterations, rtol, callback
        self.history: list[float] = []
        self.interrupted = False

    def done(self, x: Array, cost: float) -> bool:
        """Record an iterate, and say whether it is to be the last."""
        self.history.append(float(cost))
        count, recent = len(self.history) - 1, self.history[-_WINDOW:]
        self.interrupted = self._callback is not None and bool(self._callback(count, x, float(cost)))
        stalled = len(recent) == _WINDOW and max(recent) - min(recent) <= self.rtol * abs(cost)
        return self.interrupted or count >= self.iterations or stalled or abs(cost) <= _SOLVED * abs(self.history[0])
