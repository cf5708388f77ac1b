"""A graph in each format, written by other people's libraries where there are any."""

import io
import json
import tarfile
import zipfile

import anndata
import h5py
import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse


def matrix(graph):
    return nx.to_scipy_sparse_array(graph, sorted(graph), dtype=float)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def edge_text(graph):
    return nx.to_pandas_edgelist(graph).to_csv(index=False).encode()


def workbook(graph, file, **others):
    with pd.ExcelWriter(file) as book:
        for name, frame in (
            {"about": pd.DataFrame({"a note": []}), "edges": nx.to_pandas_edgelist(graph)} | others
        ).items():
            frame.to_excel(book, sheet_name=name, index=False)


def matlab_73(graph, file):
    a = matrix(graph).tocsc()
    with h5py.File(file, "w", userblock_size=512) as root:
        group = root.create_group("Problem/A")
        group.attrs["MATLAB_sparse"] = a.shape[0]
        group["data"], group["ir"], group["jc"] = (
            a.data,
            a.indices.astype(np.uint64),
            a.indptr.astype(np.uint64),
        )
    with open(file, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def prefixed(graph, file):
    a, parts = matrix(graph), ("data", "indices", "indptr", "shape")
    features = scipy.sparse.csr_array(np.ones((len(graph), 3)))
    arrays = {
        f"{name}_{part}": getattr(own, part)
        for name, own in (("adj", a), ("attr", features))
        for part in parts
    }
    np.savez(file, **arrays, names=np.array([{}], object))


def cells(graph):
    a = scipy.sparse.csr_matrix(matrix(graph))
    return anndata.AnnData(
        obs=pd.DataFrame(index=pd.Index(map(str, sorted(graph)), object)),
        obsp={"connectivities": a, "distances": 9 * a.T},
    )


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def tarred(file, members):
    with tarfile.open(file, "w:gz" if file.suffix == ".gz" else "w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


def sif(graph, file):
    file.write_text("".join("\t".join(map(str, [node, "pp", *graph[node]])) + "\n" for node in graph))


# By file name: the writer, and whether it keeps weights. No node of the graph may be isolated.
WRITERS = {
    "g.csv": (lambda graph, file: file.write_bytes(edge_text(graph)), True),
    "g.parquet": (lambda graph, file: nx.to_pandas_edgelist(graph).to_parquet(file), True),
    "g.xlsx": (workbook, True),
    "g.gexf": (nx.write_gexf, True),
    "g.graphml": (nx.write_graphml, True),
    "g.gml": (nx.write_gml, True),
    "g.net": (lambda graph, file: nx.write_pajek(nx.relabel_nodes(graph, str), file), True),
    "g.json": (
        lambda graph, file: file.write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
        True,
    ),
    "g.cyjs": (lambda graph, file: file.write_text(json.dumps(nx.cytoscape_data(graph), indent=1)), True),
    "g.sif": (sif, False),
    "g.adjlist": (nx.write_adjlist, False),
    "g.mat": (
        lambda graph, file: scipy.io.savemat(file, {"net": matrix(graph), "y": np.ones((len(graph), 3))}),
        True,
    ),
    "struct.mat": (
        lambda graph, file: scipy.io.savemat(file, {"Problem": {"A": matrix(graph), "name": "x"}}),
        True,
    ),
    "v73.mat": (matlab_73, True),
    "pairs.npy": (lambda graph, file: np.save(file, np.array(graph.edges).T), False),
    "dense.npy": (lambda graph, file: np.save(file, matrix(graph).toarray()), True),
    "g.npz": (lambda graph, file: scipy.sparse.save_npz(file, matrix(graph)), True),
    "prefixed.npz": (prefixed, True),
    "g.h5ad": (lambda graph, file: cells(graph).write_h5ad(file), True),
    "g.zip": (
        lambda graph, file: zipped(file, {"g/README.txt": "1 2", "g/edges.csv": edge_text(graph)}),
        True,
    ),
    "g.tar.gz": (
        lambda graph, file: tarred(
            file, {"g/README": b"1 2", "g/meta.g": b"x: y", "g/out.g": edge_text(graph)}
        ),
        True,
    ),
}
