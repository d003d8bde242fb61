"""The one place where bytes become lines, and where lines of numbers become arrays."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TextIO

import numpy as np

from xnfft._util.errors import InputError
from xnfft._util.resources import check_memory
from xnfft._util.types import Array

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_HEAD = 1 << 16
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "\ufeff": "", "\x1a": "", "\u2212": "-", "\u2013": "-"}
_LOOKALIKES |= {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\x85": "\n", "\u2028": "\n"}
# The wide digits and brackets that East Asian keyboards type.
_FULL_WIDTH = re.compile("[\uff01-\uff5e\u3000]+")
# Fortran drops the E of an exponent with three digits.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
# Where a number fills its width, Fortran lets the one before run into its sign.
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d+[eEdD][-+])")
# As Microsoft's C prints it.
_NOT_A_NUMBER = re.compile(r"[-+]?(1\.#(ind|[qs]nan)\d*(e\+0+)?|nan\(\w+\))", re.IGNORECASE)


class Source:
    """A file, read no further than is asked for."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self.encoding = path, encoding
        with path.open("rb") as file:
            self.head = file.read(_HEAD)

    @cached_property
    def opening(self) -> str:
        """The first text of the file, in lower case."""
        return self._decoded(self.head).lower()

    def refuse_empty(self) -> None:
        if not self.head.strip():
            raise InputError("The file is empty. Copy or export it again.")

    def lines(self) -> list[str]:
        check_memory(10.0 * self.path.stat().st_size, "Reading this file", "Split it.")
        text = self._decoded(self.path.read_bytes())
        if (place := text.find("\0")) >= 0:
            raise line_error(text.count("\n", 0, place) + 1, "binary data in a text file. Copy or export it again.")
        lines = text.split("\n")
        _check_last_number(lines)
        return lines

    def _decoded(self, data: bytes) -> str:
        encoding = self.encoding or _marked_encoding(self.head)
        try:
            text = data.decode(encoding, "replace") if encoding else _unmarked(data)
        except LookupError:
            raise InputError(f"encoding={encoding!r} is unknown; use a name such as 'utf-8' or 'cp850'.") from None
        return plain_text(text)


def plain_text(text: str) -> str:
    """With one kind of line end, minus sign, digit and blank."""
    for old, new in _LOOKALIKES.items():
        text = text.replace(old, new)
    return text if text.isascii() else _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)


def _check_last_number(lines: list[str]) -> None:
    """A file that is cut within its last number still parses, but breaks the pattern of the lines above."""
    *above, last = (re.sub(r"[-+]", "", re.sub(r"\d", "0", re.split(r"[\s,;]", line)[-1])) for line in lines[-5:])
    is_cut = len(above) > 1 and 0 < len(last) < len(above[0]) > 8 and above[0].startswith(last)
    if is_cut and len(set(above)) == 1 and "0e0" in above[0].lower():
        raise line_error(len(lines), "the file ends within a number. It is truncated.")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and not low.count(0):
            return encoding
    return None


def _unmarked(data: bytes) -> str:
    try:
        return codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong one can only leave a name or a unit unrecognised.
        return data.decode("cp1252", "replace")


def line_error(number: int, cause: str) -> InputError:
    return InputError(f"line {number}: {cause}")


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Begin each error with the file's name. Overflows in a damaged file's numbers end in errors of their own."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{path}{joint}{error}") from error.__cause__


def natural_order(name: str) -> str:
    """A key that sorts p2 before p10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def shown(text: str) -> str:
    """Text from a file, short enough for a message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def to_float(word: str) -> float:
    """A number as C or Fortran prints it. Raises ValueError."""
    if "_" in word:
        raise ValueError(word)
    try:
        return float(word)
    except ValueError:
        if _NOT_A_NUMBER.fullmatch(word):
            return np.nan
        bare = _BARE_EXPONENT.fullmatch(word)
        return float(f"{bare[1]}e{bare[2]}" if bare else word.lower().replace("d", "e"))


def numbers_in(line: str) -> list[float] | None:
    """The numbers of a line that holds nothing else. A comma is a decimal mark where blanks separate the numbers."""
    words = line.split()
    if len(words) > 1 and all(word.count(",") < 2 and word.strip(",") == word for word in words) and "." not in line:
        line = line.replace(",", ".")
    try:
        return [to_float(word) for word in _RUN_TOGETHER.sub(" ", line).replace(",", " ").split()]
    except ValueError:
        return None


class Cursor:
    """Steps through the lines of a format with a fixed layout, over blank ones, and words its errors."""

    def __init__(self, lines: list[str]) -> None:
        self.lines, self.number = lines, 0

    def error(self, cause: str) -> InputError:
        """About the line that was taken last."""
        return line_error(max(self.number, 1), cause)

    def peek(self) -> str:
        """The next line that is not blank; empty at the end."""
        rest = (self.lines[index].strip() for index in range(self.number, len(self.lines)))
        return next(filter(None, rest), "")

    def take(self, what: str) -> str:
        last = self.number
        while self.number < len(self.lines):
            self.number += 1
            if line := self.lines[self.number - 1].strip():
                return line
        raise line_error(max(last, 1), f"the file ends here, where {what} should follow. It is truncated.")

    def text_lines(self) -> list[str]:
        """Take every line up to the next one of numbers."""
        taken = []
        while (line := self.peek()) and numbers_in(line) is None:
            taken.append(self.take("text"))
        return taken

    def numbers(self, what: str, *counts: int, missing: bool = False) -> list[float]:
        """One line with any of these counts of numbers, which are finite unless ``missing`` allows NaN."""
        line = self.take(what)
        values = numbers_in(line)
        if values is None or len(values) not in counts or (np.isinf(values) if missing else ~np.isfinite(values)).any():
            raise self.error(f"expected {what} ({counts[0]} finite numbers), but found {shown(line)}.")
        return values

    def count(self, value: float, what: str, least: int = 1) -> int:
        """A declared size, which cannot be more than the lines that are left."""
        if not np.isfinite(value) or value != int(value) or value < least:
            raise self.error(f"{what} is {value:g}; it should be a whole number of at least {least}.")
        if value > (left := len(self.lines) - self.number):
            raise self.error(
                f"the header declares {value:,.0f} for {what}, but only {left:,} lines follow. "
                "The file is truncated, or its header is wrong."
            )
        return int(value)

    def block(self, rows: float, width: int, what: str) -> Array:
        """A declared number of lines with ``width`` numbers each; NaN stands for a missing value."""
        rows = self.count(rows, f"the rows of {what}")
        lines = self.lines[self.number : self.number + rows]
        try:
            values = np.loadtxt(lines, ndmin=2, comments=None) if lines[0].strip() else np.empty(0)
        except ValueError:
            values = np.empty(0)
        if values.shape == (rows, width) and not np.isinf(values).any():
            self.number += rows
            return values
        return np.array([self.numbers(what, width, missing=True) for _ in range(rows)])

    def finish(self) -> None:
        if self.peek():
            line = self.take("more")
            raise self.error(f"{shown(line)} follows the last of the declared data. Check the header.")


def from_pairs(pairs: Array) -> Array:
    """Complex numbers from real and imaginary parts that alternate along the last axis."""
    return np.ascontiguousarray(pairs, dtype=float).view(complex)


def as_pairs(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=complex).view(float)


def open_text(path: Path) -> TextIO:
    return path.open("w", encoding="ascii", newline="\n")


def write_rows(file: TextIO, rows: Array) -> None:
    np.savetxt(file, rows, fmt="% .10E")
