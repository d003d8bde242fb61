"""Writing a dataset in any format, whole or not at all."""

import os
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from xnfft._datasets.batch import Batch, Member, member_paths, over_batch
from xnfft._datasets.schema import kind_of
from xnfft._io.atomic import check_writable, replacing
from xnfft._io.formats.netcdf import VARIANTS, write_netcdf
from xnfft._io.registry import FORMATS, named_by
from xnfft._io.storing import is_masked, unspread, without_gaps
from xnfft._util.errors import InputError, check_choice
from xnfft._util.polarization import BASES
from xnfft._util.types import Measure


def output_format(path: str | os.PathLike[str], format: str | None) -> str:
    """The format to write, after a check that the file can be written."""
    writable = [name for name, entry in FORMATS.items() if entry.write]
    name = named_by(Path(path).suffix) if format is None else named_by(f".{format}") or format
    if format is None and name not in writable:
        raise InputError(f"The suffix of {path} names no format that can be written: {', '.join(writable)}.")
    check_choice(name, writable, "format to write")
    check_writable(path)
    return str(name)


def write(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    format: str | None = None,
    theta: Measure = None,
    phi: Measure = None,
    basis: str | None = None,
    forward: str | None = None,
    up: str | None = None,
) -> None:
    name = output_format(path, format)
    entry, kind = FORMATS[name], kind_of(ds)
    if basis is not None:
        check_choice(basis, BASES, "basis")
        if "basis" not in entry.arguments and basis != "theta-phi":
            raise InputError(f"A {name} file holds θ and φ components only; leave basis= out.")
    if (forward or up) and "up" not in entry.arguments:
        raise InputError("forward= and up= are for .msi files; to turn a pattern, rotate it before it is written.")
    if (
        kind == "solution"
        and "pattern" in entry.kinds
        and (kind not in entry.kinds or theta is not None or phi is not None)
    ):
        from xnfft._results.fields.far_field import pattern_of

        ds, kind = over_batch(lambda member: pattern_of(member, theta, phi), ds), "pattern"
    elif theta is not None or phi is not None:
        raise InputError("theta= and phi= are for writing a solution's far field; select a pattern's angles by sel().")
    if kind not in entry.kinds and name not in ("netcdf", "classic"):
        hint = " Retrieve a solution first." if kind == "campaign" else ""
        raise InputError(
            f"A {name} file holds a {' or a '.join(entry.kinds)}, but this is a {kind or 'plain dataset'}.{hint}"
        )
    masked = kind == "pattern" and is_masked(ds)
    ds = unspread(ds) if masked else ds
    batch = Batch() if entry.complete else Batch(ds)
    paths = dict(zip(map(str, batch.members), member_paths(batch, path), strict=True))

    def write_one(member: Member) -> None:
        assert entry.write is not None
        own, target = member.of(ds), paths[str(member)]
        given = {"basis": basis, "forward": forward, "up": up, "name": Path(target).stem}
        arguments = {key: given[key] for key in entry.arguments if given[key]}
        own = without_gaps(own, f".{name}") if masked and not entry.complete else own
        entry.write(own, files.enter_context(replacing(target)), **arguments)

    # No file of a batch is replaced unless all could be written.
    with ExitStack() as files:
        batch.map(write_one)


def to_netcdf(ds: xr.Dataset, path: str | os.PathLike[str], format: str) -> None:
    variant = {"CLASSIC": "NETCDF3_CLASSIC", "NETCDF3": "NETCDF3_CLASSIC"}.get(str(format).upper(), str(format).upper())
    check_choice(variant, VARIANTS, "format")
    with replacing(path) as scratch:
        write_netcdf(unspread(ds) if kind_of(ds) == "pattern" and is_masked(ds) else ds, scratch, variant)
