"""Every script in jobs/, at a small size. Of the benchmarks, only the parts that are quick."""

import gzip
import re

import networkx as nx
import pandas as pd
import pytest

from ..helpers import summary
from ..processes import ROOT


def test_the_demo(processes, tmp_path):
    output = processes.job("demo", tmp_path, "--nodes", 5000).finish()
    assert summary(tmp_path / "miserables")["nodes"] == 77
    assert float(re.search(r"ONMI\s+(\S+)", output)[1]) > 0.9


def test_the_scripts_to_copy(karate, processes, tmp_path):
    scheduler = processes.scheduler()
    processes.workers(scheduler, 1)
    where = ("--scheduler", scheduler.address)
    processes.job("fit_graph", karate, "-k", 2, "-o", tmp_path / "fit", *where).finish()
    processes.job(
        "sweep_graph", karate, "-k", "2:3", "--lambda", 0.6, "-o", tmp_path / "sweep", *where
    ).finish()
    assert (summary(tmp_path / "fit")["k"], summary(tmp_path / "sweep")["k"]) == (2, 2)
    nx.to_pandas_edgelist(nx.ring_of_cliques(12, 8)).to_csv(tmp_path / "ring.csv", index=False)
    grid = ("--resolution", 0.01, "--resolution", 1, "--level", 0, "--splits", 2)
    processes.job("search_graph", tmp_path / "ring.csv", *grid, "-o", tmp_path / "search", *where).finish()
    assert summary(tmp_path / "search")["k"] == 12


@pytest.mark.long
def test_the_speed_benchmark(processes):
    output = processes.job(
        "benchmarks.speed", "iterations", "sweep", "many", "--nodes", 4000, "--repeats", 1
    ).finish()
    assert float(re.search(r"\| K 9:11 \|.*?\| 10 \| (\S+) \|", output)[1]) > 0.9
    assert "GraphBLAS" in output and "K 40" in output
    assert len(re.findall(r"\| [\d.]+x \|", output.partition("In short")[2])) == 3


@pytest.mark.long
def test_the_benchmark_without_k(processes):
    output = processes.job("benchmarks.without_k", "speed", "random", "--shrink", 250).finish()
    ours, infomap, _ = map(float, re.search(r"\| ([\d., ]+) \|\n", output)[1].split(", "))
    assert ours > infomap > 0.5 and "| none |" in output


@pytest.mark.long
def test_the_cluster_benchmark(processes):
    output = processes.job("benchmarks.cluster", "links", "--shrink", 100).finish()
    assert len(re.findall(r"\| (?:K 10|no K) \| 2 \| \d+ \| [1-9]\d* \|", output)) == 2


@pytest.mark.long
def test_the_speedup_benchmark(processes, tmp_path):
    (tmp_path / "com-dblp").mkdir()
    ring = nx.ring_of_cliques(1600, 30)  # Once it is shrunk and copied, it has a block for each worker.
    nx.write_edgelist(ring, tmp_path / "com-dblp/ring.ungraph.txt", data=False)
    flags = ("--shrink", 40, "--workers", 2, "--data", tmp_path, "--earlier", ROOT)
    output = processes.job("benchmarks.speedup", "check", "dblp", "cnr", "clock", *flags).finish()
    # These tasks spin for a given CPU time, so what they add up to does not depend on the machine.
    known = re.findall(r"\| (?:parallel|serial) \| 2 \| (\d) \| \S+ \| (\S+) \|", output)
    assert [(true, round(float(found))) for true, found in known] == [("2", 2), ("1", 1)]
    for counted in ("Tasks", "Transfers"):
        assert re.search(rf"\| {counted} \| [1-9]", output)
    for line in ("The earlier release", "The longest steps on 2 workers", "Left out", "two warm workers"):
        assert line in output


@pytest.mark.long
def test_the_benchmark_of_the_schedulers_memory(processes):
    output = processes.job("benchmarks.speedup", "memory", "--shrink", 500).finish()
    assert re.search(r"\| 16,000 nodes \| [\d,]+ \| [1-9][\d.]* MB \| [1-9][\d.]* MB \|", output)


@pytest.mark.long
def test_the_capacity_benchmark(processes):
    output = processes.job("benchmarks.capacity", "laptop", "growth", "--shrink", 1000).finish()
    assert "| K 10 | 10,000 |" in output and re.search(r"\| 16,000 nodes \| .* \| \d+ MB", output)


def test_the_settling_benchmark(karate, processes, tmp_path):
    (tmp_path / "deputies").mkdir()
    karate.rename(tmp_path / "deputies/edges.tsv")
    output = processes.job("benchmarks.settling", tmp_path, "-k", 2).finish()
    assert len(re.findall(r"converged at \d+ \| 0.000% \| 0.000%", output)) == 2


@pytest.mark.long
def test_the_random_faults(processes):
    assert "Identical output in 3 of 3 trials" in processes.job("chaos", "--trials", 3).finish()


@pytest.mark.long
def test_the_scale_benchmark(processes):
    output = processes.job("benchmarks.scale", "sparse", "--shrink", 1000).finish()
    assert "edge count exactly right" in output and "converged" in output


@pytest.mark.long
def test_the_selection_benchmark(processes):
    output = processes.job("benchmarks.selection", "--quick").finish()
    assert "The true K in 2 of 2" in output


@pytest.mark.long
def test_the_papers_studies(processes, tmp_path):
    studies = ("starts", "tuning", "methods", "timing")
    processes.job("paper", *studies, "--quick", "--replicates", 1, "-o", tmp_path).finish()
    for study in studies:
        assert (tmp_path / f"{study}.png").read_bytes().startswith(b"\x89PNG")
        assert pd.read_csv(tmp_path / f"{study}.csv").nvi.max() > 0.9


def test_every_method_of_the_paper_splits_the_karate_club(processes, tmp_path):
    processes.job("paper", "karate", "-o", tmp_path).finish()
    club = pd.read_csv(tmp_path / "karate.csv", index_col="method").misclustered
    assert {"BKN", "OSBM", "BNMF", "Ours, no K"} < set(club.index)
    assert club[["SPCA-CD", "SPCA-eig", "OCCAM", "Mixed-SCORE", "BKN"]].max() <= 2


@pytest.mark.long
def test_the_benchmarks_of_everyday_work_and_updates(processes):
    parts = ("networkit", "features", "large_features")
    output = processes.job("benchmarks.everyday", *parts, "--shrink", 250).finish()
    assert "| planted |" in output and "| 50 words a node |" in output
    assert "| update |" in processes.job("benchmarks.updates", "cost", "--nodes", 4000).finish()


def test_the_benchmark_of_overlaps(processes, tmp_path):
    """BANK is in a clique for each of its first two senses, and has one edge to the words of its third."""
    senses = [[f"{sense}{i}" for i in range(8)] for sense in ("MONEY", "RIVER", "PLANE")]
    graph = nx.compose_all(nx.complete_graph(own + ["BANK"] * (own != senses[2])) for own in senses)
    graph.add_edge("BANK", "PLANE0")
    (tmp_path / "words").mkdir()
    nx.write_edgelist(graph, tmp_path / "words/words.tsv.gz", delimiter="\t", data=False)
    (tmp_path / "words/senses.tsv").write_text("\t".join(["BANK", *map(" ".join, senses)]))
    flags = ("--program", "ours", "--program", "leiden")
    output = processes.job("benchmarks.overlaps", tmp_path, "words", *flags).finish()
    assert "| words | 0.667 (1.04) | 0.333 (1.00) |" in output


def test_the_benchmark_on_labelled_graphs(processes, tmp_path):
    nx.write_edgelist(nx.ring_of_cliques(6, 8), tmp_path / "ring.tsv.gz", delimiter="\t", data=False)
    lines = "".join("\t".join(map(str, range(i, i + 8))) + "\n" for i in range(0, 48, 8))
    (tmp_path / "ring.cmty.gz").write_bytes(gzip.compress(lines.encode()))
    assert "| ring (6) | 1.000 | 1.000 |" in processes.job("benchmarks.labelled", tmp_path, "levels").finish()
