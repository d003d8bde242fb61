"""The length that a classic NetCDF file's header declares. The library reads zeros past a file's real end."""

from math import prod
from pathlib import Path
from typing import BinaryIO

from xnfft._util.errors import InputError

# Bytes for each value, by type number.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


class _Header:
    def __init__(self, file: BinaryIO, length: int) -> None:
        self.file, self.length = file, length
        version = self.integer(4) & 0xFF
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        if len(data := self.file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def skip(self, size: int) -> None:
        if size > self.length:
            raise EOFError
        self.file.seek(size + -size % 4, 1)

    def entries(self) -> range:
        self.integer(4)
        return range(self.count())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.count())
            self.skip(_SIZES[self.integer(4)] * self.count())

    def declared_length(self) -> int:
        records, dims = self.count(), []
        for _ in self.entries():
            self.skip(self.count())
            dims.append(self.count())
        self.skip_attributes()
        fixed, growing = [0], []
        for _ in self.entries():
            self.skip(self.count())
            shape = [dims[self.count()] for _ in range(self.count())]
            self.skip_attributes()
            size = _SIZES[self.integer(4)] * prod(length for length in shape if length)
            self.count()
            start = self.integer(self.offset_bytes)
            growing.append((start, size)) if 0 in shape else fixed.append(start + size)
        # A single record variable is not padded, and a count of all ones means that the file is being streamed.
        stride = sum(size + -size % 4 * (len(growing) > 1) for _, size in growing)
        known = 0 < records < 256**self.count_bytes - 1
        return max(fixed + [start + (records - 1) * stride + size for start, size in growing if known])


def check_length(path: Path) -> None:
    length = path.stat().st_size
    with path.open("rb") as file:
        try:
            declared = _Header(file, length).declared_length()
        except (EOFError, KeyError, IndexError):
            raise InputError("The file is truncated or damaged within its header. Copy or export it again.") from None
    if length < declared:
        raise InputError(
            f"The file is truncated: it has {length:,} bytes, and its header declares {declared:,}. "
            "Copy or export it again."
        )
