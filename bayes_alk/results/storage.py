"""The saved form of a fit. docs/saved-file.md describes it."""

import io
import json
import zlib
from dataclasses import asdict
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import FINE, in_threads, rounded
from bayes_alk.data.io.records import COLUMN_ACCOUNT, ROW_ACCOUNT
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.data.samples import KINDS, Samples
from bayes_alk.errors import InputError
from bayes_alk.files import replacing

# The numbers that are compressed together.
CHUNK = 32_000
FORMAT_VERSION = 3
FILE_NAME = "posterior.nc"
# For each kind of result: its file in a folder of results, and the function that opens it.
KINDS_OF_RESULT = {"fit": (FILE_NAME, "load"), "assessment": ("assessment.nc", "load_assessment")}
# Variables along these first dims are mostly zeros in a group.
BY_FISH = (("year",), ("haul",))
# The dims of the variables that a group may have, though the whole does not.
OWN_DIMS = {"end_length": ("end",)}
LIBRARIES = ("bayes-alk", "pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "xarray", "pandas")


def provenance() -> dict[str, int | str]:
    versions = json.dumps({name: version(name) for name in LIBRARIES})
    return {"format_version": FORMAT_VERSION, "versions": versions, "code": code_version()}


def sample_groups(samples: Samples) -> dict[str, xr.Dataset]:
    """The groups from which `samples_of` rebuilds the samples. Kinds of sample that are absent are left out."""
    present = [name for name in KINDS if samples.counts[name].any()]
    record = {
        **{name: json.dumps(getattr(samples, name).to_dict("records")) for name in ("accounting", "columns")},
        **{name: json.dumps(getattr(samples, name)) for name in ("notes", "warnings", "unit", "readings")},
    }
    if samples.length_weight is not None:
        record["length_weight"] = json.dumps(asdict(samples.length_weight))
    return {
        "observed_data": samples.counts[present].assign_coords(samples.counts.coords),
        "constant_data": samples.counts.drop_vars(KINDS).assign(edges=("edge", samples.edges)).assign_attrs(record),
        **({"group_data": _stacked(samples)} if samples.groups else {}),
    }


def _stacked(samples: Samples) -> xr.Dataset:
    """The groups' own counts, one group after another along each variable's first dim. A netCDF group for each would
    take minutes to write. Only their years with fish are kept, and what they share with the whole is left out."""
    parts: dict[str, list[tuple[int, np.ndarray, np.ndarray]]] = {}
    dims = {}
    for at, group in enumerate(samples.groups.values()):
        for name, array in group.counts.data_vars.items():
            if not str(name).startswith("haul_"):
                values, dims[str(name)] = np.atleast_1d(array.to_numpy()), array.dims[1:]
                kept = (
                    values.any(tuple(range(1, values.ndim)))
                    if array.dims[:1] in BY_FISH
                    else np.ones(len(values), bool)
                )
                # A first row is kept in any case, to show that the group has this variable.
                rows = np.flatnonzero(kept | (np.arange(len(values)) == 0))
                parts.setdefault(str(name), []).append((at, rows, values[rows]))
    arrays: dict[str, Any] = {}
    for name, own in parts.items():
        arrays[name] = (f"{name}_row", *dims[name]), np.concatenate([values for _, _, values in own])
        places = np.vstack([np.column_stack([np.full(len(rows), at), rows]) for at, rows, _ in own])
        arrays[f"{name}_place"] = (f"{name}_row", "group_and_row"), places
    return xr.Dataset(arrays)


def _unstacked(stacked: xr.Dataset, whole: xr.Dataset) -> list[xr.Dataset]:
    count, names = whole.sizes["group"], [str(name) for name in stacked if not str(name).endswith("_place")]
    shared = {name: array.variable for name, array in whole.data_vars.items() if str(name).startswith("haul_")}
    groups: list[dict[Any, Any]] = [dict(shared) for _ in range(count)]
    for name in names:
        values, (group, row) = stacked[name].to_numpy(), stacked[f"{name}_place"].to_numpy().T
        dims = whole[name].dims if name in whole else OWN_DIMS[name]
        ends = group.searchsorted(np.arange(count + 1))
        for own, start, end in zip(groups, ends, ends[1:], strict=False):
            if dims[:1] in BY_FISH and end > start:
                own[name] = dims, np.zeros((whole.sizes[dims[0]], *values.shape[1:]))
                own[name][1][row[start:end]] = values[start:end]
            elif end > start or dims == ("aged_record",):
                own[name] = dims, values[start:end] if dims else values[start]
    coords = whole.drop_dims(["group", "factor"], errors="ignore").coords
    return [xr.Dataset(own, coords) for own in groups]


def samples_of(tree: xr.DataTree) -> Samples:
    observed, constant = tree["observed_data"].to_dataset(), tree["constant_data"].to_dataset()
    binned = Samples.from_counts(
        observed.get("aged"),
        observed.get("measured"),
        age_only=observed.get("age_only"),
        bins=constant["edges"].to_numpy(),
        ages=observed["age"].to_numpy()[[0, -1]].tolist(),
        years=observed["year"],
    )
    accounting = pd.DataFrame(json.loads(constant.attrs["accounting"]), columns=ROW_ACCOUNT)
    columns = pd.DataFrame(json.loads(constant.attrs.get("columns", "[]")), columns=COLUMN_ACCOUNT)
    of_the_fit = ["length_sample_size", "effective_aged", "effective_age_only"]
    details = constant.drop_vars(["edges", *of_the_fit], errors="ignore").drop_attrs()
    notes, warnings, unit = (json.loads(constant.attrs[name]) for name in ("notes", "warnings", "unit"))
    fitted = json.loads(constant.attrs.get("length_weight", "null"))
    relation = None if fitted is None else LengthWeight(**fitted)
    counts = binned.counts.merge(details)
    names = counts["group"].to_numpy() if "group" in counts.coords else ()
    if "group_data" in tree:
        own = _unstacked(tree["group_data"].to_dataset(), counts)
    else:
        own = [tree[f"group_{at}_data"].to_dataset() for at in range(len(names))]
    groups = {
        str(name): Samples(one, binned.edges, unit=unit, length_weight=relation)
        for name, one in zip(names, own, strict=True)
    }
    readings = tuple(json.loads(constant.attrs.get("readings", "[]")))
    return Samples(
        counts, binned.edges, accounting, tuple(notes), tuple(warnings), unit, relation, groups, columns, readings
    )


def save_tree(tree: xr.DataTree, path: str | PathLike[str]) -> None:
    """Write the `tree` as netCDF. The file is whole, or it is not there."""
    import h5netcdf
    import h5py

    encoding, outline = {}, {}
    draws: dict[str, np.ndarray] = {}
    for node in tree.subtree:
        packed = {name: array for name, array in node.data_vars.items() if _compresses(array.to_numpy())}
        encoding[node.path] = {name: _packing(array) for name, array in packed.items()}
        # HDF5 compresses on one core, and searches noise for repeats. It is given zeros, which are then replaced.
        own = {name: array for name, array in packed.items() if "chunksizes" in encoding[node.path][name]}
        zeros = {name: one.copy(False, np.broadcast_to(one.dtype.type(0), one.shape)) for name, one in own.items()}
        outline[node.path] = node.to_dataset(inherit=False).assign(zeros)
        draws |= {f"{node.path}/{name}": array.to_numpy() for name, array in own.items()}
    # HDF5 crashes the process when a write to disk fails, so it writes to memory.
    content = io.BytesIO()
    # `to_netcdf` would import any Dask, which takes longer than the writing.
    with h5netcdf.File(content, "w") as file:
        for group, dataset in outline.items():
            dataset.dump_to_store(xr.backends.H5NetCDFStore(file, group, mode="w"), encoding=encoding[group])
    with h5py.File(content, "r+") as file:
        for name, values in draws.items():
            _write_chunks(file[name], values)
    with replacing(path) as draft:
        # Not getbuffer(): an error would keep that view alive, and Python 3.12.1 crashes on collecting it.
        draft.write_bytes(content.getvalue())


def _packing(array: xr.DataArray) -> dict[str, Any]:
    """A chunk holds all the draws of a few quantities. Those are alike, so they compress best together."""
    packed: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
    if array.dims[:2] == ("chain", "draw") and array.ndim > 2:
        quantities = min(array.shape[2], max(1, CHUNK // (array.shape[0] * array.shape[1])))
        packed["chunksizes"] = (*array.shape[:2], quantities, *[1] * (array.ndim - 3))
    return packed


def _write_chunks(stored: Any, values: np.ndarray) -> None:
    """Do the work of HDF5's shuffle and deflate filters in threads."""
    shape, kind = stored.chunks, stored.dtype

    def deflated(corner: tuple[int, ...]) -> bytes:
        part = values[tuple(slice(start, start + size) for start, size in zip(corner, shape, strict=True))]
        chunk = np.zeros(shape, kind)
        chunk[tuple(map(slice, part.shape))] = part
        packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
        return packer.compress(chunk.reshape(-1, 1).view(np.uint8).T.tobytes()) + packer.flush()

    corners = list(product(*(range(0, whole, size) for whole, size in zip(values.shape, shape, strict=True))))
    for corner, content in zip(corners, in_threads(deflated, corners), strict=True):
        stored.id.write_direct_chunk(corner, content)


def _compresses(values: np.ndarray) -> bool:
    """Counts and rounded numbers do. Draws of real numbers hardly do, and trying is slow."""
    if values.size < 10_000 or values.dtype.kind not in "iuf":
        return False
    some = values.flat[:: values.size // 1000 | 1]
    return bool((rounded(some, FINE) == some).mean() > 0.5)


def kind_of(tree: xr.DataTree) -> str:
    return str(tree.attrs.get("kind", "fit"))


def load_tree(path: str | PathLike[str], kind: str | None = "fit") -> xr.DataTree:
    """From a file, or from the folder that holds it. With no `kind`, any will do."""
    file = Path(path)
    if file.is_dir():
        names = [KINDS_OF_RESULT[kind or "fit"][0], *(name for name, _ in KINDS_OF_RESULT.values())]
        file /= next((name for name in names if (file / name).is_file()), names[0])
    if not file.is_file():
        raise InputError(f"There is no saved {kind or 'fit'} at {file}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is not a saved {kind or 'fit'}, or it is damaged: {error}") from None
    if "format_version" not in tree.attrs or "settings" not in tree.attrs:
        raise InputError(f"{file} is a netCDF file, but bayes_alk did not write it.")
    if tree.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{file} has format {tree.attrs['format_version']}, from a newer bayes_alk. Upgrade to open it."
        )
    if kind and (found := kind_of(tree)) != kind:
        opener = f" Open it with bayes_alk.{KINDS_OF_RESULT[found][1]}." if found in KINDS_OF_RESULT else ""
        raise InputError(f"{file} is a saved {found}, and a saved {kind} is needed here.{opener}")
    return tree


@cache
def code_version() -> str:
    """A digest of the package's own files. A checkpoint is used again only by the code that made it."""
    root, digest = Path(__file__).parents[1], sha256()
    for path in sorted((path for kind in ("*.py", "*.toml") for path in root.rglob(kind)), key=Path.as_posix):
        # A checkout on Windows has other line ends.
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(path.relative_to(root).as_posix().encode() + sha256(content).digest())
    return digest.hexdigest()
