"""Writing a file whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xnfft._util.errors import InputError
from xnfft._util.interrupts import at_interrupt


class _WriteError(InputError, OSError):
    """Programs may expect either of the two from a disk that refuses a file."""


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that a path leads to, if one can be written there."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another.")
    return target


def check_room(scratch: Path, size: int) -> None:
    """Raise the disk's own error now, for a library that does not survive it later. The file is left empty."""
    with scratch.open("wb") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            elif shutil.disk_usage(scratch.parent).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            # Not every file system can set space aside.
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
        file.truncate(0)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the file's place only if the block succeeds."""
    target = check_writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with at_interrupt(scratch.unlink):
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        except OSError as error:
            if isinstance(error, _WriteError) or str(error.filename or scratch) != str(scratch):
                raise
            fix = " Free some space, or choose another folder." * (error.errno in (errno.ENOSPC, errno.EDQUOT))
            refusal = _WriteError(f"Cannot write {path}: {error.strerror or error}.{fix}")
            refusal.errno = error.errno
            raise refusal from error
        finally:
            scratch.unlink(missing_ok=True)
