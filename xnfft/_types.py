"""Type aliases and physical constants."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A dense matrix or a scipy.sparse.linalg.LinearOperator.
Operator: TypeAlias = Any
# A number or array in SI units (angles in degrees), a pint quantity, or text such as "2.4 GHz".
Measure: TypeAlias = Any

SPEED_OF_LIGHT = 299_792_458.0
WAVE_IMPEDANCE = 376.730313412
