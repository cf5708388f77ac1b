"""Judging a result, looking things up in it, placing new nodes, and following it in time."""

import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spcacd_dask import SPCACD, SpcacdError, SPCAEig, generate_graph, load_result, read_graph
from spcacd_dask.methods.overlaps.evidence import EvidenceRule
from spcacd_dask.result import metrics, node_files
from spcacd_dask.result.folder import ResultFolder
from spcacd_dask.result.lookup import Lookup
from spcacd_dask.result.result import outcome_of
from spcacd_dask.storage.location import Location

from ..helpers import dense, fitted, memberships, pairs_file, refusal, run, summary
from ..test_compatibility import FIXTURES


def shown(*arguments):
    return json.loads(run("show", *arguments, "--json").stdout)


@pytest.fixture(scope="module")
def novel(tmp_path_factory):
    out = tmp_path_factory.mktemp("novel")
    SPCACD(None, weight=True, random_state=0).fit(nx.les_miserables_graph(), output=out)
    return out


@pytest.mark.parametrize("weight", [None, "weight"])
def test_the_quality_of_a_partition_is_networkxs(tmp_path, weight):
    graph = nx.les_miserables_graph()
    parts = (
        SPCAEig(5, lam=0.9999, weight=weight, random_state=0)
        .fit(graph, output=tmp_path)
        .result_.communities()
    )
    assert sum(map(len, parts)) == len(graph)
    quality, table = summary(tmp_path)["quality"], pd.read_parquet(tmp_path / "communities.parquet")
    assert quality["modularity"] == pytest.approx(nx.community.modularity(graph, parts, weight), abs=1e-9)
    np.testing.assert_allclose(
        table.conductance, [nx.conductance(graph, part, weight=weight) for part in parts]
    )
    assert table.inner_edges.tolist() == [graph.subgraph(part).number_of_edges() for part in parts]
    assert quality["inner_edge_share"] == pytest.approx(table.inner_edges.sum() / 254)
    assert quality["median_conductance"] == pytest.approx(table.conductance.median())
    for part, central in zip(parts, table.central_members, strict=True):
        inside = graph.subgraph(part).degree(weight=weight)
        assert [inside[node] for node in central] == sorted(dict(inside).values(), reverse=True)[:5]


@pytest.mark.parametrize("estimator", [SPCACD, SPCAEig])
def test_the_quality_of_a_cover_is_the_formulas(estimator, tmp_path):
    graph = generate_graph(400, 4, degree=25, overlap=0.3)[0]
    model = estimator(4, lam=0.45, random_state=0).fit(graph, output=tmp_path)
    a, v, table = (
        dense(graph),
        model.memberships_.toarray(),
        pd.read_parquet(tmp_path / "communities.parquet"),
    )
    modularity = (np.trace(v.T @ a @ v) - np.sum((a.sum(axis=1) @ v) ** 2) / a.sum()) / a.sum()
    assert (summary(tmp_path)["quality"]["modularity"], model.score(graph)) == pytest.approx(
        (modularity,) * 2, abs=1e-6
    )
    assert summary(tmp_path)["quality"]["inner_edge_share"] == pytest.approx(
        np.sum(a * (v @ v.T > 0)) / a.sum()
    )
    np.testing.assert_allclose(
        table.conductance, [nx.conductance(nx.Graph(a), own) for own in model.result_.communities()]
    )
    assert table.pure_members.tolist() == (v == 1).sum(axis=0).tolist() != table["size"].tolist()


def test_stability_tells_firm_communities_from_loose_ones(tmp_path):
    graph = nx.disjoint_union(nx.ring_of_cliques(5, 8), nx.grid_2d_graph(20, 20))
    said = run(
        "fit", pairs_file(tmp_path / "e.tsv", graph.edges), "--stability", 4, "-o", tmp_path / "out"
    ).stdout
    rows, table = memberships(tmp_path / "out"), pd.read_parquet(tmp_path / "out/communities.parquet")
    firm = table.community.isin(rows[rows.node < 40].community)
    assert (
        set(rows[rows.node < 40].stability) == set(table.stability[firm]) == {1}
        and table.stability[~firm].mean() < 0.8
    )
    assert summary(tmp_path / "out")["stability"]["memberships"] == pytest.approx(rows.stability.mean())
    assert "In 4 refits" in said and load_result(tmp_path / "out").to_frame().stability.equals(rows.stability)


@pytest.mark.parametrize("indexed", [False, True])
def test_show_finds_nodes_and_communities_across_row_groups(tmp_path, monkeypatch, indexed):
    monkeypatch.setattr("spcacd_dask.fit.outcome.NODES_PER_GROUP", 7)
    monkeypatch.setattr(node_files, "INDEXED_NODES", 0 if indexed else 10**6)
    frame = SPCACD(None, random_state=0).fit(nx.les_miserables_graph(), output=tmp_path).result_.to_frame()
    for flag, column, value in (
        ("--node", "node", "Marius"),
        ("--node", "node", "Zephine"),
        ("--community", "community", 2),
    ):
        rows = sorted((row["node"], row["community"], row["weight"]) for row in shown(tmp_path, flag, value))
        assert rows == sorted(frame[frame[column] == value].itertuples(False)) != []
    assert "'Marius'" in refusal("show", tmp_path, "--node", "marious")


@pytest.mark.parametrize("level", [0, 1])
def test_a_short_list_of_members_begins_with_the_central_ones(tmp_path, monkeypatch, level):
    monkeypatch.setattr("spcacd_dask.fit.outcome.NODES_PER_GROUP", 3)
    SPCACD(None, random_state=0).fit(nx.les_miserables_graph(), output=tmp_path)
    lookup = Lookup(ResultFolder(Location.of(tmp_path)), level)
    assert [row["node"] for row in lookup.members(0, most=4)] == lookup.facts(0)["central_members"][:4]


def test_show_in_words(novel, karate, tmp_path):
    own = shown(novel, "--node", "Valjean")[0]["community"]
    text = run("show", novel, "--community", own).stdout
    assert all(word in text for word in ("Valjean", "Conductance", "neighbouring community"))
    assert "Give a number from 0 to" in refusal("show", novel, "--community", 99)
    assert "either --node or" in refusal("show", novel, "--node", "Valjean", "--community", 0)
    run("fit", karate, "-o", tmp_path / "out")
    assert "The nearest are 33, 32" in refusal("show", tmp_path / "out", "--node", 40)
    assert "no node 'x'" in refusal("show", tmp_path / "out", "--node", "x")


def test_format_1_results_can_be_used(tmp_path):
    old = FIXTURES / "result"
    assert [row["community"] for row in shown(old, "--node", "alone")] == [None]
    assert "é" in run("show", old, "--community", 1).stdout and "communities, with" in run("info", old).stdout
    run("assign", old, pairs_file(tmp_path / "new.tsv", [("x", "b3"), ("x", "b4")]), "-o", tmp_path / "x.csv")
    assert pd.read_csv(tmp_path / "x.csv").values.tolist() == [["x", 1, 1.0]]


@pytest.mark.parametrize(("estimator", "k"), [(SPCACD, 5), (SPCAEig, 5), (SPCACD, None)])
def test_held_back_nodes_are_placed_as_well_as_fitted_ones(estimator, k):
    graph, truth = generate_graph(5000, k or 50, degree=30 if k is None else 50, mixing=None if k else 0.3)
    a, old = graph.to_scipy().tocoo(), np.random.default_rng(0).random(5000) >= 0.1
    edges = pd.DataFrame({"source": a.row, "target": a.col})[a.row < a.col]
    is_old = old[edges.source] & old[edges.target]
    model = estimator(k, random_state=0).fit(edges[is_old])
    placed = model.transform(edges)
    assert (placed[old] != model.memberships_).nnz == 0
    assert metrics.nvi(placed, truth) >= model.result_.score(truth[old])["nvi"] - 0.01
    assert (model.predict(a.tocsr()[~old][:, old]) == model.predict(edges)[~old]).mean() > 0.93


def test_assign_follows_chains_of_new_nodes_and_leaves_strangers(novel, tmp_path):
    chain = [("Myriel", "n0", 1), *((f"n{i}", f"n{i + 1}", 1) for i in range(120)), ("lost", "found", 1)]
    pd.DataFrame(chain, columns=["source", "target", "weight"]).to_csv(tmp_path / "new.csv", index=False)
    before, command = (
        (novel / "memberships.parquet").read_bytes(),
        ("assign", novel, tmp_path / "new.csv", "-o"),
    )
    assert "Give --weight" in run(*command, tmp_path / "x.csv").stderr
    run(*command, tmp_path / "placed.parquet", "--weight", "weight")
    placed = pd.read_parquet(tmp_path / "placed.parquet")
    assert list(placed) == list(memberships(novel)) and len(placed) == 123
    assert set(placed[placed.community.isna()].node) == {"lost", "found"}
    assert set(placed.community.dropna()) == {shown(novel, "--node", "Myriel")[0]["community"]}
    assert "--overwrite" in refusal(*command, tmp_path / "x.csv") and ".parquet or" in refusal(
        *command, tmp_path / "x.txt"
    )
    assert (novel / "memberships.parquet").read_bytes() == before


def test_names_follow_the_communities_from_month_to_month(tmp_path):
    names = {
        node: name
        for at, name in enumerate(["kept", "small", "large", "halved"])
        for node in range(20 * at, 20 * at + 20)
    }
    names |= dict.fromkeys(range(25, 40), "large")
    cliques = [range(20), range(20, 60), range(60, 71), range(71, 80)]
    file = pairs_file(tmp_path / "e.tsv", nx.union_all(map(nx.complete_graph, cliques)).edges)
    pd.Series(names).rename_axis("node").rename("group").to_csv(tmp_path / "start.csv")
    said = run("fit", file, "--init", tmp_path / "start.csv", "-o", tmp_path / "june").stdout
    assert summary(tmp_path / "june")["lineage"] == {
        "merged": {"small": "large"},
        "split": {"halved": [2, 3]},
        "lost": [],
    }
    assert "1 merged (small)" in " ".join(said.split())
    run("fit", file, "-k", 4, "--lambda", 0.6, "--init", tmp_path / "june", "-o", tmp_path / "july")
    assert pd.read_parquet(tmp_path / "july/communities.parquet").name.tolist() == [
        "large",
        "kept",
        "halved",
        "new-3",
    ]
    assert {row["node"] for row in shown(tmp_path / "july", "--community", "kept")} == set(range(20))


def test_a_partial_truth_is_said_and_can_be_scored_alone(tmp_path):
    run("fit", pairs_file(tmp_path / "e.tsv", nx.barbell_graph(6, 0).edges), "-k", 2, "-o", tmp_path / "out")
    (tmp_path / "few.cmty").write_text("0\t1\t2\n8\t9\t10\n")
    command = ("score", tmp_path / "out", tmp_path / "few.cmty", "--json")
    whole, labelled = run(*command), run(*command, "--labelled-only")
    assert "--labelled-only" in whole.stderr and json.loads(whole.stdout)["f1"] == pytest.approx(2 / 3)
    assert [json.loads(labelled.stdout)[name] for name in ("nvi", "onmi", "f1")] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("seed", range(4))
def test_scores_of_many_communities_leave_out_only_pairs_that_cannot_matter(monkeypatch, seed):
    random = np.random.default_rng(seed)
    one = random.random((400, 30)) < [0.6, *[0.03] * 29]
    other = one ^ (random.random(one.shape) < 0.02)
    exact = metrics.scores(one, other)
    monkeypatch.setattr(metrics, "ALL_PAIRS", 0)
    assert metrics.scores(one, other) == pytest.approx(exact)


@pytest.mark.parametrize("name", ["x.csv", "x.cmty"])
@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("k", [2, 3, None])
def test_an_export_scores_one_against_its_result(tmp_path, name, text, k):
    graph = nx.karate_club_graph()
    graph.add_node(34)
    odd = {0: "=1+1", 1: "a\x1b[0m", 2: "two\nlines", 3: "a,b", 4: "é", 5: "'quoted", 33: "-x"}
    graph = nx.relabel_nodes(graph, lambda node: odd.get(node, f"n{node}")) if text else graph
    result = SPCACD(k, lam=0.4, random_state=0).fit(graph).result_
    result.export(tmp_path / name)
    assert "\x1b" not in (tmp_path / name).read_text()
    assert [result.score(tmp_path / name)[key] for key in ("nvi", "onmi", "f1")] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_a_graph_file_is_no_truth(novel, tmp_path, write):
    write(nx.les_miserables_graph(), tmp_path / "truth")
    assert "is a graph file" in refusal("score", novel, tmp_path / "truth")


def test_control_characters_never_reach_the_terminal(tmp_path):
    graph = nx.relabel_nodes(nx.barbell_graph(4, 0), lambda node: f"{node}\x1b[2J\x9b\n\u202e")
    SPCACD(2, init=dict(zip(graph, ["\x1b]0;x"] * 4 + ["b"] * 4, strict=True))).fit(graph, output=tmp_path)
    said = (
        run("show", tmp_path, "--community", 0).stdout
        + run("info", tmp_path).stdout
        + refusal("show", tmp_path, "--node", "1\x1b[2J")
    )
    assert "\\x1b[2J\\x9b\\n" in said and not set("\x1b\x9b\u202e") & set(said)


def test_plots_say_only_what_is_true(tmp_path):
    result = SPCACD(3, lam=0.3, init="random", random_state=0).fit(nx.karate_club_graph()).result_
    with pytest.raises(SpcacdError, match="End the name with .svg"):
        result.plot("sizes").save(tmp_path / "x.jpg")
    outcome_of(result).overview["connectivity"] = [[1.36, 0.1], [0.1, 0.5]]
    assert "1.36" not in result.plot("connectivity").svg and "capped" in result.plot("connectivity").caption


def test_the_terminal_ends_with_the_answer_and_the_report_owns_up_to_cuts(planted, tmp_path):
    lines = run("sweep", planted[0], "-k", "3:5", "-o", tmp_path).stdout.splitlines()
    assert len(lines) < 22 and "modularity" in " ".join(lines[-3:])
    assert (
        f"The first 12 of {summary(tmp_path)['overlapping_nodes']:,} overlapping"
        in (tmp_path / "report.html").read_text()
    )


def test_a_long_chain_of_new_nodes_costs_a_few_visits_each(novel, tmp_path, monkeypatch):
    rows, step = [], EvidenceRule.update_rows
    monkeypatch.setattr(
        EvidenceRule,
        "update_rows",
        lambda own, block, *rest: rows.append(block.rows) or step(own, block, *rest),
    )
    chain = pairs_file(
        tmp_path / "new.tsv", [("Myriel", "n0"), *((f"n{i}", f"n{i + 1}") for i in range(2000))]
    )
    assert "Unassigned  0" in run("assign", novel, chain, "-o", tmp_path / "x.csv").stdout
    assert 2000 < sum(rows) < 5 * 2000


def test_a_second_result_is_scored_at_the_same_level(tmp_path):
    run("fit", pairs_file(tmp_path / "e.tsv", nx.ring_of_cliques(24, 5).edges), "-o", tmp_path / "out")
    assert (
        json.loads(run("score", tmp_path / "out", tmp_path / "out", "--level", 1, "--json").stdout)["f1"] == 1
    )
    result = load_result(tmp_path / "out")
    assert result.level(1).score(tmp_path / "out")["f1"] == 1 > result.level(1).score(result)["f1"]


def test_a_truth_with_no_header_is_not_pooled(karate, tmp_path):
    run("fit", karate, "-k", 2, "--lambda", 0.9, "-o", tmp_path / "out")
    labels = load_result(tmp_path / "out").labels
    for other in ("FM", "01"):
        (tmp_path / "t.txt").write_text(
            "".join(f"{i} {c + 1} {other[i % 2]}\n" for i, c in enumerate(labels))
        )
        assert "--community-column" in refusal("score", tmp_path / "out", tmp_path / "t.txt")
    assert (
        "2 communities" in run("score", tmp_path / "out", tmp_path / "t.txt", "--community-column", 2).stderr
    )


def test_a_line_of_labels_is_its_node_where_ids_have_gaps(tmp_path):
    graph = nx.ring_of_cliques(3, 8)
    graph.remove_nodes_from([3, 12])
    run("fit", pairs_file(tmp_path / "e.tsv", graph.edges), "-o", tmp_path / "out")
    (tmp_path / "t.txt").write_text("".join(f"{node // 8}\n" for node in range(24)))
    assert load_result(tmp_path / "out").score(tmp_path / "t.txt")["f1"] == 1


def test_gene_sets_keep_names_verbatim_or_say_so(tmp_path):
    run("fit", pairs_file(tmp_path / "e.tsv", [("@ann", "@bob"), ("@bob", "cy")]), "-o", tmp_path / "out")
    assert "2 names got a leading '" in run("export", tmp_path / "out", "-o", tmp_path / "a.gmt").stderr
    assert not run("export", tmp_path / "out", "-o", tmp_path / "b.gmt", "--verbatim").stderr
    assert set((tmp_path / "b.gmt").read_text().split()[-3:]) == {"@ann", "@bob", "cy"}


@pytest.mark.parametrize("suffix", ["gexf", "graphml"])
def test_xml_spells_what_is_no_number_as_its_schema_does(tmp_path, suffix):
    nodes = pa.table({"id": [0, 1, 2], "x": [np.nan, np.inf, -np.inf]})
    fitted(read_graph([(0, 1), (1, 2)], nodes=nodes)).export(tmp_path / f"g.{suffix}")
    values = re.findall(r'column_0"(?: value="|>)([-\w]+)', (tmp_path / f"g.{suffix}").read_text())
    assert values == ["NaN", "INF", "-INF"]
