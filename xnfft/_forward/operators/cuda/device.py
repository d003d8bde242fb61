"""Finding CuPy and a GPU."""

from typing import Any

from xnfft._util.errors import UnavailableError, require


def cupy_module() -> Any:
    """CuPy, if it is installed and sees a GPU."""
    cupy = require("cupy", "gpu", 'device="cuda"')
    advice = 'Check the NVIDIA driver with nvidia-smi, or use device="cpu".'
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except (RuntimeError, OSError) as error:
        raise UnavailableError(f'device="cuda" needs a GPU, and CUDA finds none ({error}). {advice}') from error
    if not count:
        raise UnavailableError(f'device="cuda" needs a GPU, and CUDA finds none. {advice}')
    return cupy
