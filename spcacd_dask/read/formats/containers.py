"""This module parses files that hold several arrays or sheets: NumPy's, MATLAB's, AnnData's and Excel's.

The libraries that parse them may crash, or take all memory, on a damaged file. So `main` runs in a process of
its own, with limits, and hands back plain arrays. Nothing is unpickled.
"""

import importlib
import json
import sys
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..archives import choose, limit_unpacked
from ..options import MAX_WHOLE_BYTES
from .workbooks import error_cells, sheet_to_tsv

MAX_DEPTH = 3  # MATLAB's structures are entered to this depth.
MEMORY_BYTES = 4 * MAX_WHOLE_BYTES


class Entry(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]


def likely_neighbours(names: Sequence[str]) -> list[str]:
    """Give those of AnnData's matrices that may be the graph. In a matrix of distances, more is further."""
    return [name for name in names if name == "connectivities"] or [n for n in names if "distance" not in n]


def _compressed(layout: str, data: Any, indices: Any, indptr: Any, shape: Any) -> Any:
    import scipy.sparse

    matrix = getattr(scipy.sparse, f"{layout}_array")((data, indices, indptr), shape=tuple(map(int, shape)))
    matrix.check_format()
    return matrix


def _numpy(path: str) -> Iterator[tuple[str, Entry]]:
    import scipy.sparse

    if not zipfile.is_zipfile(path):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        yield "array", Entry(array.shape, lambda: array)
        return
    bundle = np.load(path, allow_pickle=False)
    limit_unpacked(sum(member.file_size for member in bundle.zip.infolist()))
    if "format" in bundle and "shape" in bundle:
        matrix = scipy.sparse.load_npz(path)
        getattr(matrix, "check_format", lambda: None)()
        yield "matrix", Entry(matrix.shape, lambda: matrix)
        return
    for key in bundle:
        prefix = key.removesuffix("indptr")
        if prefix != key and all(prefix + part in bundle for part in ("indices", "shape")):
            parts = [bundle[prefix + part] for part in ("indices", "indptr", "shape")]
            data = bundle[prefix + "data"] if prefix + "data" in bundle else np.ones(len(parts[0]))
            matrix = _compressed("csr" if len(parts[1]) == parts[2][0] + 1 else "csc", data, *parts)
            yield prefix.rstrip("_.") or "matrix", Entry(matrix.shape, lambda bound=matrix: bound)  # type: ignore[misc]
        elif b"|O" not in bundle.zip.open(f"{key}.npy").read(128):
            yield key, Entry(bundle[key].shape, lambda bound=key: bundle[bound])  # type: ignore[misc]


def _variables(found: dict[str, Any], depth: int = 0) -> Iterator[tuple[str, Entry]]:
    for name, value in found.items():
        if getattr(getattr(value, "dtype", None), "names", None) and value.size == 1 and depth < MAX_DEPTH:
            yield from _variables(
                {f"{name}.{field}": value[field].item() for field in value.dtype.names}, depth + 1
            )
        elif hasattr(value, "shape") and value.dtype.kind in "biuf":
            getattr(value, "check_format", lambda: None)()
            yield name, Entry(value.shape, lambda bound=value: bound)  # type: ignore[misc]


def _hdf5(path: str) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            '@ needs h5py. Install it with: pip install "h5py>=3.11" (the `hdf5` extra).'
        ) from None
    return h5py.File(path, "r")


def _members_of(group: Any) -> dict[str, Any]:
    """Give the members of an HDF5 group, without links to other places or files."""
    return {name: group[name] for name in group if type(group.get(name, getlink=True)).__name__ == "HardLink"}


def _require_filters(dataset: Any) -> None:
    import h5py

    settings = dataset.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(settings.get_filter(i)[0]) for i in range(settings.get_nfilters())):
        try:
            importlib.import_module("hdf5plugin")
        except ImportError:
            raise InputError(
                "@ has a compression that h5py lacks. Install it with: pip install hdf5plugin"
            ) from None


def _values(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError("its data are in other files")
    limit_unpacked(dataset.nbytes)
    _require_filters(dataset)
    return dataset[()]


def _matlab_73(group: Any, prefix: str = "") -> Iterator[tuple[str, Entry]]:
    def sparse(item: Any) -> Any:
        data, rows, starts = (_values(_members_of(item)[name]) for name in ("data", "ir", "jc"))
        return _compressed(
            "csc",
            data,
            rows.astype(np.int64),
            starts.astype(np.int64),
            (item.attrs["MATLAB_sparse"], len(starts) - 1),
        )

    for name, item in _members_of(group).items():
        if "MATLAB_sparse" in item.attrs and "ir" in item:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            yield prefix + name, Entry(shape, partial(sparse, item))
        elif (
            hasattr(item, "shape") and item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") != b"char"
        ):
            yield prefix + name, Entry(item.shape[::-1], lambda bound=item: _values(bound).T)  # type: ignore[misc]
        elif not hasattr(item, "shape") and not name.startswith("#") and prefix.count(".") < MAX_DEPTH:
            yield from _matlab_73(item, f"{prefix}{name}.")


def _matlab(path: str) -> Iterator[tuple[str, Entry]]:
    import scipy.io

    with open(path, "rb") as stream:
        head = stream.read(520)
    return (
        _matlab_73(_hdf5(path))
        if b"\x89HDF" in (head[:4], head[512:516])
        else _variables(scipy.io.loadmat(path))
    )


def _pick(entries: dict[str, Entry], member: str | None, bipartite: bool) -> tuple[str, Any]:
    flat = {
        name: entry.shape for name, entry in entries.items() if len(entry.shape) == 2 and min(entry.shape) > 1
    }
    square = [name for name, shape in flat.items() if bipartite or shape[0] == shape[1]]
    pairs = [name for name, shape in flat.items() if 2 in shape and name not in square]
    # A list of edges beside a square matrix is usually coordinates, unless its name says otherwise.
    likely = square + [name for name in pairs if not square or "edge" in name.lower()]
    name = choose(list(entries), likely or list(entries) * (len(entries) == 1), member, "variable", "@")
    return name, entries[name].load()


def _index_values(index: Any) -> np.ndarray:
    if hasattr(index, "shape"):
        return _values(index)
    parts = _members_of(index)
    return (
        _values(parts["categories"])[_values(parts["codes"])]
        if "codes" in parts
        else _values(parts["values"])
    )


def _anndata(path: str, member: str | None) -> tuple[str, Any, np.ndarray]:
    root = _members_of(_hdf5(path))
    if not (matrices := _members_of(root["obsp"]) if "obsp" in root else {}):
        raise InputError(
            "@ has no neighbour graph in `obsp`. Run scanpy.pp.neighbors first, and write it again."
        )
    name = choose(list(matrices), likely_neighbours(list(matrices)), member, "matrix", "@")
    index = _members_of(root["obs"])[root["obs"].attrs["_index"]]
    item = matrices[name]
    names = np.array(
        [label.decode() if isinstance(label, bytes) else str(label) for label in _index_values(index)]
    )
    if hasattr(item, "shape"):
        return name, _values(item), names
    data, indices, indptr = (_values(_members_of(item)[part]) for part in ("data", "indices", "indptr"))
    layout = "csc" if "csc" in item.attrs["encoding-type"] else "csr"
    return name, _compressed(layout, data, indices, indptr, item.attrs["shape"]), names


def _extract(kind: str, path: str, member: str | None, bipartite: bool) -> dict[str, Any]:
    if kind == "excel":
        name, text = sheet_to_tsv(path, member)
        errors = np.array(error_cells(path, name), str)
        return {"name": name, "text": np.frombuffer(text.encode(), np.uint8), "errors": errors}
    if kind == "h5ad":
        name, matrix, names = _anndata(path, member)
        found = {"name": name, "names": names}
    else:
        name, matrix = _pick(dict((_matlab if kind == "mat" else _numpy)(path)), member, bipartite)
        found = {"name": name}
    if isinstance(matrix, np.ndarray):
        limit_unpacked(matrix.nbytes)
        return found | {"dense": matrix}
    limit_unpacked(8 * max(matrix.shape))
    entries = matrix.tocoo()
    return found | {"data": entries.data, "row": entries.row, "col": entries.col, "shape": entries.shape}


def _cap_memory() -> None:
    """Limit this process's memory, as a safeguard.

    macOS refuses the cap, since a process there begins with more address space.
    """
    import resource

    with suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(
            resource.RLIMIT_DATA, (MEMORY_BYTES if hard < 0 else min(MEMORY_BYTES, hard), hard)
        )


def main(arguments: str, out: str) -> None:
    """Save the file's arrays to `out`. An error goes to standard output, with `@` for the file."""
    _cap_memory()
    try:
        np.savez(out, **_extract(*json.loads(arguments)))
    except InputError as error:
        print(json.dumps(error.args[0]))
    except BaseException as error:  # A panic in a library is no Exception.
        print(
            json.dumps(
                f"@ is damaged, or is not of this format ({str(error)[:200] or type(error).__name__}). Write "
                "or copy it again."
            )
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
