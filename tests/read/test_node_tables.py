"""Tables of nodes and of features: their ids, their headers, and what each column is taken for."""

import json

import anndata
import dask.dataframe
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from spcacd_dask import SPCACD, SpcacdError, read_graph
from spcacd_dask.read.edges import ids_from_words
from spcacd_dask.read.features.encoding import Encoding
from spcacd_dask.read.features.sources import FeatureSource, GraphNodes
from spcacd_dask.read.nodes import opening
from spcacd_dask.read.nodes.id_column import IdChoice
from spcacd_dask.read.nodes.opening import stacked

from ..helpers import pairs_file, refusal, run, summary

N = 60
IDS = np.arange(N)
GROUP = IDS // 20
RANDOM = np.random.default_rng(0)
NUMBERS = (GROUP[:, None] + RANDOM.normal(0, 0.3, (N, 3))).round(4)
COUNTS = (RANDOM.random((N, 30)) < np.where(np.arange(30) // 10 == GROUP[:, None], 0.6, 0.05)).astype(int)
TABLE = pd.DataFrame({"id": IDS, "a": NUMBERS[:, 0], "b": NUMBERS[:, 1]})
TABLE["city"] = np.array(["Lima", "New York", "oslo"])[GROUP]
PAIRS = np.array(nx.planted_partition_graph(3, 20, 0.4, 0.02, seed=0).edges)


def encoded(given, ids=IDS, **settings):
    """The encoding, and each node's encoded row."""
    chunks = list(FeatureSource(given, **settings).matched(GraphNodes(ids)).chunks())
    nodes = np.concatenate([chunk.nodes for chunk in chunks])
    values = [chunk.values for chunk in chunks]
    values = scipy.sparse.vstack(values).tocsr() if scipy.sparse.issparse(values[0]) else stacked(values)
    encoding = Encoding.fit(values)
    rows = encoding.encode(values).toarray() if encoding.fields else np.zeros((len(nodes), 0))
    in_order = np.zeros((len(ids), rows.shape[1]))
    in_order[nodes[nodes >= 0]] = rows[nodes >= 0]
    return encoding, in_order


def written(folder, text, name="table.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def standard(values):
    return (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)


def as_csv(**settings):
    return TABLE.to_csv(index=False, lineterminator="\n", **settings)


SAVED_AGAIN = {
    "tabs": as_csv(sep="\t"),
    "pipes": as_csv(sep="|"),
    "blanks": as_csv(sep=" "),
    "decimal commas": as_csv(sep=";", decimal=","),
    "decimal commas and tabs": as_csv(sep="\t", decimal=","),
    "quoted decimal commas": as_csv(decimal=","),
    "all quoted": as_csv(quoting=1),
    "exponents": as_csv(float_format="%.18e"),
    "windows": as_csv().replace("\n", "\r\n"),
    "old mac": as_csv().replace("\n", "\r"),
    "upper case": as_csv().upper(),
    "lower case": as_csv().lower(),
    "title": "Our customers\n" + as_csv(),
    "title with a comma": "Customers, 2026\n\n" + as_csv(),
    "padded title": "Our customers,,,\n,,,\n" + as_csv(),
    "comments": "# made today\n# units: a, b, c, d\n" + as_csv() + "# end\n",
    "commented header": "# " + as_csv(),
    "empty rows": as_csv().replace("\n1", "\n\n,,,\n \n1") + ",,\n\n",
    "excel's hint": "sep=;\n" + as_csv(sep=";"),
    "byte-order mark": "\ufeff" + as_csv(),
    "blank after comma": as_csv().replace(",", ", "),
    "trailing comma": as_csv().replace("\n", ",\n"),
    "no header": as_csv(header=False),
    "pandas' index": TABLE[::-1].reset_index(drop=True).to_csv(),
    "R's row names": TABLE[::-1].reset_index(drop=True).to_csv(index_label=False),
    "ids last": TABLE.iloc[::-1, [1, 2, 3, 0]].rename(columns={"id": "customer"}).to_csv(index=False),
    "ids as floats": TABLE.astype({"id": float}).to_csv(index=False),
    "repeated names": as_csv().replace("a,b", "v,v", 1),
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_table_that_is_saved_again_gives_the_same_rows(tmp_path, way):
    expected = np.hstack([standard(NUMBERS[:, :2]), np.eye(3)[GROUP]])
    np.testing.assert_allclose(encoded(written(tmp_path, SAVED_AGAIN[way]))[1], expected, atol=1e-6)


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_it_also_gives_the_same_node_table(tmp_path, way):
    graph = read_graph(PAIRS, nodes=written(tmp_path, SAVED_AGAIN[way]))
    columns = [[str(cell).casefold() for cell in own.to_pylist()] for own in graph.node_table().columns]
    assert graph.n_nodes == N and TABLE.city.str.lower().tolist() in columns


def test_other_kinds_of_file_give_the_same_rows(tmp_path):
    TABLE.to_excel(tmp_path / "a.xlsx", index=False)
    TABLE.to_json(tmp_path / "b.json", orient="records")
    TABLE.to_json(tmp_path / "c.jsonl", orient="records", lines=True)
    TABLE.set_index("id").to_json(tmp_path / "d.json", orient="index", indent=1)
    TABLE.to_json(tmp_path / "by-column.json")
    TABLE.to_csv(tmp_path / "e.csv.gz", index=False)
    TABLE.to_parquet(tmp_path / "parts", partition_cols=["city"])
    TABLE.set_index("id")[::-1].to_parquet(tmp_path / "indexed.parquet")
    written(tmp_path, as_csv(sep="\t"), "f.txt", "utf-16")
    for file in tmp_path.iterdir():
        np.testing.assert_allclose(encoded(file)[1], encoded(TABLE)[1], atol=1e-6, err_msg=file.name)


@pytest.mark.parametrize("mark", ["", "NA", "nan", "NULL", "#N/A", "?", "unknown"])
def test_a_missing_number_is_only_missing(tmp_path, monkeypatch, mark):
    monkeypatch.setattr(opening, "CHUNK_ROWS", 25)
    text = "id,a\n" + "".join(f"{i},{mark if i == N - 1 else NUMBERS[i, 0]}\n" for i in IDS)
    encoding, rows = encoded(written(tmp_path, text))
    assert encoding.describe() == "'a' as numbers"
    np.testing.assert_allclose(rows[:, 0], [*standard(NUMBERS[:-1, 0]), 0], atol=1e-6)


def test_a_word_among_numbers_gets_a_notice():
    table = TABLE.assign(a=["unknown", *map(str, NUMBERS[1:, 0])])
    notices = SPCACD(3, random_state=0).fit(PAIRS, features=table).result_.summary["notices"]
    assert any("'a', 1 cells such as 'unknown'" in notice for notice in notices)


@pytest.mark.parametrize("spelling", ["{:,.2f}", "${:,.0f}", "{:.1f}%"])
def test_numbers_as_people_write_them(spelling):
    values = (800 + 30.0 * RANDOM.permutation(N)).round()
    rows = encoded(pd.DataFrame({"id": IDS, "a": list(map(spelling.format, values))}))[1]
    np.testing.assert_allclose(rows[:, 0], standard(values), atol=1e-6)


def test_one_wild_value_leaves_the_others_their_scale():
    rows = encoded(pd.DataFrame({"id": IDS, "a": [1e12, *NUMBERS[1:, 0]]}))[1]
    np.testing.assert_allclose(rows[:, 0], [5, *standard(NUMBERS[1:, 0])], atol=1e-6)


@pytest.mark.parametrize("form", [list, str, lambda row: ",".join(map(str, row)), lambda row: str(list(row))])
@pytest.mark.parametrize(("values", "kind"), [(NUMBERS, "numbers"), (COUNTS, "counts")])
def test_a_vector_in_one_cell_is_so_many_columns(form, values, kind):
    cells = [form(row if form is str else row.tolist()) for row in values]
    encoding, rows = encoded(pd.DataFrame({"id": IDS, "v": cells}))
    assert encoding.describe() == f"'v' as {kind} ({values.shape[1]} columns)"
    np.testing.assert_allclose(rows, encoded(values)[1], atol=1e-6)


def test_every_way_to_list_a_nodes_terms_gives_the_same_rows(tmp_path):
    names = [f"Sci-Fi {number:02}" for number in range(30)]
    nodes, terms = np.nonzero(COUNTS)
    lists = [[names[term] for term in terms[nodes == node]] for node in IDS]
    long = pd.DataFrame({"node": nodes, "feature": np.array(names)[terms], "value": 1.0})
    sparse = pd.DataFrame(COUNTS, columns=names).astype(pd.SparseDtype(int, 0))
    cells = anndata.AnnData(scipy.sparse.csr_matrix(COUNTS[::-1] * 1.0), var=pd.DataFrame(index=names))
    cells.obs_names = list(map(str, IDS[::-1]))
    for given in (
        *(pd.DataFrame({"id": IDS, "genres": list(map(mark.join, lists))}) for mark in ("|", ";", ", ")),
        pd.DataFrame({"id": IDS, "genres": lists}),
        pd.DataFrame({"id": IDS, "genres": list(map(json.dumps, lists))}),
        written(tmp_path, json.dumps(dict(enumerate(lists))), "lists.json"),
        written(tmp_path, long.sort_values("feature").to_csv(index=False)),
        long.drop(columns="value"),
        sparse,
        cells,
    ):
        encoding, rows = encoded(given)
        assert encoding.fields[0].names == names and "as counts (30 columns)" in encoding.describe()
        np.testing.assert_allclose(rows, encoded(COUNTS)[1], atol=1e-6)


def test_a_long_table_of_measures_is_numbers():
    long = TABLE.drop(columns="city").melt("id")
    np.testing.assert_allclose(encoded(long)[1], standard(NUMBERS[:, :2]), atol=1e-6)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y", "%m/%d/%Y %H:%M", None])
def test_dates_are_numbers_whose_traits_are_dates(form):
    days = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * IDS, "D"))
    encoding, rows = encoded(pd.DataFrame({"id": IDS, "joined": days.dt.strftime(form) if form else days}))
    np.testing.assert_allclose(rows[:, 0], standard(IDS), atol=1e-6)
    assert encoding.trait_names() == ["joined from 2021-02-20", "joined until 2020-06-22"]


@pytest.mark.parametrize(
    ("words", "between"), [(["足球", "银行", "电影", "医生"], ""), (["क्रिकेट", "बैंक", "गाना", "दवा"], " ")]
)
def test_text_in_other_scripts_has_words(words, between):
    texts = [between.join(RANDOM.choice(words, 6)) for _ in IDS]
    assert set(words) <= set(encoded(pd.DataFrame({"id": IDS, "text": texts}))[0].fields[0].terms)


def test_each_column_is_used_or_has_its_true_reason():
    table = pd.DataFrame({"id": IDS, "empty": None, "same": 1, "rank": IDS[::-1], "mail": IDS.astype(str)})
    table = table.assign(mail=table.mail + "@x", plz=np.array([10115, 80331, 20095])[GROUP])
    table = table.assign(place=np.array(["Lima, Peru", "Oslo, Norway", "NA"])[GROUP])
    assert encoded(table)[0].describe().split("; ") == [
        "'plz' as categories (3 values)",
        "'place' as categories (3 values)",
        "left out 'empty', since no node has a value",
        "left out 'same', since all nodes have the same value",
        "left out 'rank', since its values are consecutive numbers, as ids are",
        "left out 'mail', since nearly every node has a value of its own",
    ]


def test_two_columns_that_match_equally_need_a_choice(tmp_path):
    table = TABLE.rename(columns={"id": "customer"}).assign(account=IDS[::-1])
    file, edges = written(tmp_path, table.to_csv(index=False)), pairs_file(tmp_path / "e.tsv", PAIRS)
    for flag in ("--features", "--nodes"):
        command = ("fit", edges, flag, file, "-o", tmp_path / "out", "--overwrite")
        assert "'customer', 'account' match" in refusal(*command) and "--id-column" in refusal(*command)
        assert "column 'account'" in run(*command, "--id-column", "account").stderr
    assert pd.read_parquet(tmp_path / "out/nodes.parquet").customer.tolist() == IDS[::-1].tolist()
    rows = encoded(table, id_choice=IdChoice("account"))[1]
    np.testing.assert_allclose(rows[::-1], encoded(TABLE)[1], atol=1e-6)
    assert "applies only" in refusal("ingest", edges, "--id-column", "a", "-o", tmp_path / "g")


def test_an_update_reads_the_tables_as_the_fit_did(tmp_path):
    file = written(tmp_path, TABLE.assign(account=IDS[::-1]).to_csv(index=False))
    edges, tables = pairs_file(tmp_path / "e.tsv", PAIRS), ("--features", file, "--nodes", file)
    run("fit", edges, *tables, "--id-column", "account", "-o", tmp_path / "a")
    said = run("update", tmp_path / "a", edges, *tables, "-o", tmp_path / "b").stderr
    assert (
        said.count("column 'account'") == 2 and summary(tmp_path / "b")["features"]["id_column"] == "account"
    )


def test_the_ids_may_be_in_a_column_that_is_not_named_so(tmp_path):
    names = np.array([f"THING {i}" for i in IDS])
    table = pd.DataFrame({"id": [f"u{i}" for i in IDS], "number": IDS, "title": names, "city": TABLE.city})
    assert read_graph(names[PAIRS].tolist(), nodes=table).n_nodes == N
    ids = ids_from_words(sorted(names))
    assert FeatureSource(table).matched(GraphNodes(ids)).id_column == "title"
    with pytest.raises(SpcacdError, match="only in letter case"):
        SPCACD(3).fit(names[PAIRS].tolist(), features=TABLE.assign(id=np.char.lower(names)))


def test_a_table_with_no_header_and_text_ids(tmp_path):
    lines = [f"page{i}\t" + "\t".join(map(str, COUNTS[i])) + f"\t{TABLE.city[i]}\n" for i in IDS]
    file = written(tmp_path, "".join(lines), "pages.content")
    edges = pairs_file(tmp_path / "pages.cites", [(f"page{a}", f"page{b}") for a, b in PAIRS])
    assert read_graph(edges, nodes=file).node_table()["column_32"].null_count == 0
    said = run("fit", edges, "--features", file, "-o", tmp_path / "out").stderr
    assert "as counts (30 columns); 'column_32' as categories" in said
    assert summary(tmp_path / "out")["features"]["used"]


def test_a_header_of_numbers_is_a_header(tmp_path):
    for frame in (
        pd.DataFrame(NUMBERS),
        pd.DataFrame(NUMBERS, columns=[2020, 2021, 2022]).rename_axis("who"),
    ):
        for has_ids in (True, False)[: 1 + (frame.index.name is None)]:
            file = written(tmp_path, frame.to_csv(index=has_ids))
            np.testing.assert_allclose(encoded(file)[1], standard(NUMBERS), atol=1e-6)


def test_several_node_tables_add_rows_and_columns(tmp_path):
    halves = [TABLE[["id", "city"]][:35], TABLE[["id", "city"]][30:], TABLE[["id", "a"]]]
    flags = [
        ("--nodes", written(tmp_path, own.to_csv(index=False), f"{i}.csv")) for i, own in enumerate(halves)
    ]
    run("ingest", pairs_file(tmp_path / "e.tsv", PAIRS), *sum(flags, ()), "-o", tmp_path / "g")
    assert read_graph(tmp_path / "g").node_table().to_pydict() == TABLE[["city", "a"]].to_dict("list")
    with pytest.raises(SpcacdError, match="two values of 'city'"):
        read_graph(PAIRS, nodes=[TABLE, TABLE.assign(city="Rome")])


def test_a_node_table_keeps_codes_and_words_as_text(tmp_path):
    file = written(tmp_path, "id|zip|land|size|tags\n0|007|NA|1e-05|a;b\n1|12|DE|NA|a;b;c\n")
    assert read_graph([(0, 1)], nodes=file).node_table().to_pydict() == {
        "zip": ["007", "12"],
        "land": ["NA", "DE"],
        "size": [1e-5, None],
        "tags": ["a;b", "a;b;c"],
    }


def test_a_matrix_counts_as_its_graph_does(tmp_path):
    scipy.io.mmwrite(tmp_path / "x.mtx", scipy.sparse.coo_array(COUNTS))
    np.save(tmp_path / "x.npy", COUNTS)
    expected = encoded(COUNTS)[1]
    for file in ("x.mtx", "x.npy"):
        np.testing.assert_array_equal(encoded(tmp_path / file, IDS + 1)[1], expected)
    np.testing.assert_array_equal(encoded(tmp_path / "x.mtx", IDS[:-2] + 1)[1], expected[:-2])
    np.testing.assert_array_equal(encoded(tmp_path / "x.mtx", IDS[1:], first_id=0)[1], expected[1:])


@pytest.mark.parametrize("nodes", [30, 60])
def test_a_matrix_whose_columns_are_the_nodes_is_refused(nodes):
    with pytest.raises(SpcacdError, match="transpose"):
        encoded(COUNTS if nodes == 30 else COUNTS.T, IDS[:nodes])


def test_rows_with_no_ids_are_in_order_if_they_fit(tmp_path):
    frame = pd.DataFrame(NUMBERS, columns=list("xyz"))
    rows = encoded(written(tmp_path, frame.to_csv(index=False)))[1]
    np.testing.assert_allclose(rows, standard(NUMBERS), atol=1e-6)
    with pytest.raises(SpcacdError, match="cannot be matched"):
        encoded(tmp_path / "table.csv", IDS[:-5])


@pytest.mark.parametrize("has_index", [False, True])
def test_a_column_of_small_numbers_is_not_the_ids(tmp_path, has_index):
    frame = pd.DataFrame({"posts": RANDOM.integers(0, 55, N), "city": TABLE.city})
    expected = encoded(frame.assign(id=IDS))[1]
    for given in (frame, written(tmp_path, frame.to_csv(index=has_index))):
        np.testing.assert_array_equal(encoded(given)[1], expected)
    np.testing.assert_allclose(expected[:, 0], standard(frame.posts), atol=1e-6)


@pytest.mark.parametrize("first_label", [0, 1])
def test_row_labels_that_are_off_by_one_shift_no_node(tmp_path, first_label):
    frame, ids = TABLE.drop(columns="id").set_axis(IDS + first_label), IDS + 1 - first_label
    file = written(tmp_path, frame.to_csv())
    np.testing.assert_array_equal(encoded(file, ids)[1], encoded(TABLE)[1])
    with pytest.raises(SpcacdError, match="counts its rows"):
        read_graph(ids[PAIRS], nodes=file)
    result = SPCACD(3, random_state=0).fit(ids[PAIRS]).result_
    assert result.score(written(tmp_path, frame[["city"]].to_csv()))["f1"] > 0.99


def test_a_lazy_frames_index_holds_the_ids():
    frame = TABLE.drop(columns="id").sample(frac=1, random_state=0)
    rows = encoded(dask.dataframe.from_pandas(frame, 3, sort=False))[1]
    np.testing.assert_allclose(rows, encoded(TABLE)[1], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("".join(f"{i}{' 7:1' * (1 + i % 5)}\n" for i in IDS), "different numbers of cells"),
        ("".join(f"{i}\n" for i in IDS), "only a column of ids"),
    ],
)
def test_a_table_that_describes_nothing_is_refused(tmp_path, text, cause):
    with pytest.raises(SpcacdError, match=cause):
        encoded(written(tmp_path, text))
