"""The files and objects that hold a truth or a start."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SPCACD, SpcacdError, load_result

from ..helpers import refusal, run


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Two cliques that share node 5."""
    out = tmp_path_factory.mktemp("scored") / "out"
    graph = nx.compose(nx.complete_graph(range(6)), nx.complete_graph(range(5, 11)))
    model = SPCACD(2, lam=0.5, random_state=0).fit(graph, output=out)
    assert model.result_.score([set(range(6)), set(range(5, 11))])["nvi"] == 1
    return out


TRUTHS = {
    "snap": "0\t1\t2\t3\t4\t5\n5\t6\t7\t8\t9\t10\n",
    "commas": "# two groups\r\n0,1,2,3,4,5\r\n5,6,7,8,9,10\r\n",
    "circles": "circle0\t0\t1\t2\t3\t4\t5\t99\nfamily\t5\t6\t7\t8\t9\t10\n",
    "lfr": "".join(f"{i}\t{'1 ' * (i <= 5)}{'2 ' * (i >= 5)}\n" for i in range(11)),
    "table": "node,party\n"
    + "".join(f"{i},NA\n" for i in range(6))
    + "".join(f'{i},"a, b"\n' for i in range(5, 11)),
    "pairs": "".join(f"{i} 0\n" for i in range(6)) + "".join(f"{i} 1\n" for i in range(5, 11)),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_each_kind_of_truth_is_read(result, tmp_path, name):
    (tmp_path / "truth").write_text(TRUTHS[name])
    scores = json.loads(run("score", result, tmp_path / "truth", "--json").stdout)
    assert (scores["nvi"], scores["onmi"], scores["truth_communities"]) == (1, pytest.approx(1), 2)


def test_bare_labels_go_in_node_order(result, tmp_path):
    (tmp_path / "truth").write_text("1\n" * 5 + "0\n" * 6)
    assert load_result(result).score(tmp_path / "truth") == load_result(result).score(
        [range(5), range(5, 11)]
    )


def test_a_truth_of_other_nodes_is_refused(result, tmp_path):
    (tmp_path / "truth").write_text("a b c\nd e f\n")
    assert "same ids" in refusal("score", result, tmp_path / "truth")
    with pytest.raises(ValueError, match="Unknown format"):
        load_result(result).score(tmp_path / "truth", format="lines")


def test_public_truth_files(shared):
    lfr = SPCACD(2, lam=0.5, random_state=0).fit(shared / "wild/network.dat").result_
    labels = {
        word for line in (shared / "wild/community.dat").read_text().splitlines() for word in line.split()[1:]
    }
    assert lfr.score(shared / "wild/community.dat")["truth_communities"] == len(labels)
    deputies = SPCACD(2, lam=0.5, random_state=0).fit(shared / "deputies/edges.tsv").result_
    assert deputies.score(shared / "deputies/parties.tsv")["truth_communities"] == 9


# Nodes 1 to 36, which are not their own positions, listed in no order; three groups.
GROUP = {int(node): int(node % 7 % 3) for node in np.random.default_rng(0).permutation(range(1, 37))}
SETS = [[node for node in GROUP if GROUP[node] == group] for group in range(3)]
IN_ORDER = [GROUP[node] for node in sorted(GROUP)]
GRAPH = nx.union_all(map(nx.complete_graph, SETS))


@pytest.fixture(scope="module")
def cliques():
    return SPCACD(3, lam=0.5, init=SETS).fit(GRAPH).result_


def each(pattern):
    rows = enumerate(GROUP.items())
    return "".join(
        pattern.format(node=node, g=g, row=row, hot=",".join("01"[g == i] for i in range(3))) + "\n"
        for row, (node, g) in rows
    )


def listed(pattern):
    return "".join(pattern.format(g, " ".join(map(str, nodes))) + "\n" for g, nodes in enumerate(SETS))


FILES = {
    "unusual names": "protein,complex\n" + each("{node},{g}"),
    "Gephi": "Id,Label,timeset,Degree,modularity_class\n" + each("{node},n{node},,11,{g}"),
    "the community first": "community,member\n" + each("{g},{node}"),
    "the community first, unnamed": each("{g} {node}"),
    "a name first": each("group {g},{node}"),
    "pandas' index": ",member,club\n" + each("{row},{node},{g}"),
    "pandas' index and numbers": ",0,1\n" + each("{row},{node},{g}"),
    "a pandas Series": ",0\n" + each("{node},{g}"),
    "the nodes as the index": ",title,club\n" + each("{node},t{node},{g}"),
    "R": '"name" "club"\n' + each('"{row}" {node} "club {g}"'),
    "two ids": "id,new_id,kind\n" + each("9{node}000,{node},{g}"),
    "one-hot": "node,0,1,2\n" + each("{node},{hot}"),
    "one-hot in order": "".join(" ".join("01"[g == i] for i in range(3)) + "\n" for g in IN_ORDER),
    "Pajek": "*Vertices 36\n" + "".join(f"{g + 1}\n" for g in IN_ORDER),
    "one named column": "label\n" + "".join(f"{g}\n" for g in IN_ORDER),
    "Infomap": "# node_id module flow\n" + each("{node} {g} 0.0{node}"),
    "lists in cells": "node,communities\n" + each('{node},"[{g}]"'),
    "SNAP's categories": listed("Category:c{}; {}"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_table_is_read_by_the_right_columns(cliques, tmp_path, name):
    (tmp_path / "truth").write_text(FILES[name])
    scores = cliques.score(tmp_path / "truth")
    assert (scores["nvi"], scores["truth_communities"]) == (1, 3)


FRAME = pd.DataFrame({"member": list(GROUP), "club": list(GROUP.values())})
OBJECTS = {
    "dictionary": GROUP,
    "sets": map(frozenset, SETS),
    "Series": pd.Series(GROUP, dtype="category"),
    "Series in order": pd.Series(IN_ORDER),
    "list in order": [f"g{g}" for g in IN_ORDER],
    "array in order": np.array(IN_ORDER, float),
    "frame": FRAME,
    "frame turned round": FRAME[["club", "member"]].rename(columns={"club": "cluster"}),
    "frame of lists": FRAME.assign(club=[[g] for g in GROUP.values()]),
    "dummies": pd.get_dummies(pd.Series(GROUP)),
    "rows": np.eye(3)[IN_ORDER].tolist(),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_is_matched_by_its_nodes(cliques, name):
    scores = cliques.score(OBJECTS[name])
    assert (scores["nvi"], scores["truth_communities"]) == (1, 3)


def test_a_start_is_matched_by_its_nodes_too(cliques):
    model = SPCACD(3, lam=0.99, init=pd.Series(GROUP), max_iter=1).fit(GRAPH)
    assert model.result_.score(SETS)["nvi"] == 1


def test_no_community_and_several_in_one_cell(result, tmp_path):
    cells = ["-1", "", "1", "1", "1", "1;2", "2", "2", "2", "2", "3"]
    (tmp_path / "truth").write_text("node,group\n" + "".join(f"{i},{c}\n" for i, c in enumerate(cells)))
    fitted = load_result(result)
    assert fitted.score(tmp_path / "truth") == fitted.score([range(2, 6), range(5, 10), [10]])
    assert fitted.score([-1] * 5 + [1] * 6) == fitted.score([range(5), range(5, 11)])


@pytest.mark.parametrize(
    ("text", "message", "flags"),
    [
        ("id,city,club\n" + each("{node},x{g}{g},{g}"), "community_column", {"community_column": "club"}),
        (each("{node},n{node},{g}"), "community_column", {"community_column": 3}),
        (listed("{} {}"), "format='circles'", {"format": "circles"}),
        ("".join(f"{nodes}\n" for nodes in SETS), "brackets", None),
        ("0\n1\n" * 17, "34 lines of one length for 36 nodes", None),
    ],
)
def test_a_doubt_is_named_and_a_flag_settles_it(cliques, tmp_path, text, message, flags):
    (tmp_path / "truth").write_text(text)
    with pytest.raises(SpcacdError, match=message):
        cliques.score(tmp_path / "truth")
    assert flags is None or cliques.score(tmp_path / "truth", **flags)["nvi"] == 1


def test_the_command_takes_columns(result, tmp_path):
    pairs = [(i, "a") for i in range(6)] + [(i, "b") for i in range(5, 11)]
    (tmp_path / "truth").write_text("".join(f"0 {group} {node}\n" for node, group in pairs))
    columns = ("--node-column", 3, "--community-column", 2)
    assert json.loads(run("score", result, tmp_path / "truth", *columns, "--json").stdout)["nvi"] == 1


def test_labels_without_nodes_need_numbered_nodes(tmp_path):
    (tmp_path / "truth").write_text("0\n0\n1\n1\n")
    fitted = SPCACD(2, lam=0.5, random_state=0).fit(nx.path_graph("dcba")).result_
    with pytest.raises(SpcacdError, match="does not say which"):
        fitted.score(tmp_path / "truth")


@pytest.mark.parametrize("name", [int, "v{}".format])
def test_overlapping_labels_of_a_few_nodes(tmp_path, name):
    fitted = SPCACD(2, lam=0.5, random_state=0).fit(nx.path_graph(map(name, range(40)))).result_
    lines = (f"{name(i)}\t{'1 ' * (i <= 5)}{'2 ' * (i >= 5)}\n" for i in range(10))
    (tmp_path / "truth").write_text("".join(lines))
    assert fitted.score(tmp_path / "truth") == fitted.score(
        [[*map(name, r)] for r in (range(6), range(5, 10))]
    )
    (tmp_path / "truth").write_text(f"{name(1)} {name(2)}\n{name(3)} {name(4)}\n{name(5)}\n")
    with pytest.raises(SpcacdError, match="or small communities"):
        fitted.score(tmp_path / "truth")
