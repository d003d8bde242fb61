"""The file that a command writes."""

import argparse
import glob
from pathlib import Path

from xnfft._util.errors import InputError

# The flags, of any command, that name a file to read.
_INPUTS = ("mask", "positions", "probe", "reference", "standard")


def checked_output(output: str | Path, args: argparse.Namespace) -> Path:
    """Refuse, before any work, a file that cannot be written or that the command reads."""
    from xnfft._io.atomic import check_writable

    target = check_writable(output)
    for given in filter(None, [*args.files, *(getattr(args, name, None) for name in _INPUTS)]):
        path = Path(given).expanduser()
        # The shell may have left a pattern, which the reader expands.
        matches = [path] if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
        if target.exists() and any(match.exists() and target.samefile(match) for match in matches):
            raise InputError(f"{output} is an input, and the command would overwrite it. Give another name with -o.")
    return target
