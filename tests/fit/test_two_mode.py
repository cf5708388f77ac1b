"""Graphs of customers and films: their stars are no communities, and the films give the labels."""

import numpy as np
import pandas as pd
import pytest

from spcacd_dask import SPCACD, read_graph
from spcacd_dask.result.result import outcome_of

from ..helpers import fitted

GENRES = ["Horror", "Comedy", "Western", "Musical", "Anime", "Noir"]
FILMS_A_GENRE, CUSTOMERS = 15, 1200
SHARED_FILMS = FILMS_A_GENRE * len(GENRES)


def ratings(private_films):
    """Customer c likes genre c % 6. Some customers have also rated so many films that nobody else has."""
    random = np.random.default_rng(0)
    customers = np.repeat(np.arange(CUSTOMERS), 12)
    genres = np.where(
        random.random(len(customers)) < 0.85, customers, random.integers(6, size=len(customers))
    )
    films = genres % 6 * FILMS_A_GENRE + random.integers(FILMS_A_GENRE, size=len(customers))
    owners = np.repeat(list(private_films), list(private_films.values())).astype(int)
    private = SHARED_FILMS + np.arange(len(owners))
    pairs = pd.DataFrame({"customer": np.append(customers, owners), "film": np.append(films, private)})
    return pairs.drop_duplicates()


def films(**columns):
    return pd.DataFrame({"id": range(SHARED_FILMS), "side": "film"} | columns)


def labels_of(result):
    return outcome_of(result).community_table["label"].to_pandas()


@pytest.mark.parametrize("k", [None, 6, 4])
def test_a_customer_with_films_of_their_own_is_no_community(k):
    graph = read_graph(ratings({3: 400, 10: 150, 11: 40}), bipartite=True, block_size=3000)
    result = fitted(graph, n_communities=k)
    label = dict(zip(result.nodes, result.labels, strict=True))
    assert result.summary["k"] == (k or 6)
    for customer, own_film in ((3, 0), (10, 400), (11, 550)):
        favourite = customer % 6 * FILMS_A_GENRE
        assert label[f"customer:{customer}"] == label[f"film:{SHARED_FILMS + own_film}"]
        assert label[f"customer:{customer}"] == label[f"film:{favourite}"]


def test_a_second_customer_of_a_few_of_the_films_leaves_it_a_star():
    second = pd.DataFrame({"customer": 4, "film": SHARED_FILMS + np.arange(30)})
    assert fitted(read_graph(pd.concat([ratings({3: 400}), second]), bipartite=True)).summary["k"] == 6


def test_a_star_that_touches_nothing_else_stays():
    result = fitted(read_graph(ratings({CUSTOMERS: 30}), bipartite=True))
    assert result.summary["k"] == 7 and result.summary["sizes"][-1] == 31


def test_the_side_that_has_names_gives_the_labels(caplog):
    """The films have fewer edges here, so the customers would be the most central."""
    pairs = ratings({}).rename(columns={"customer": "film", "film": "customer"})
    table = pd.DataFrame(
        {"id": range(CUSTOMERS), "side": "film", "title": [f"T{i}" for i in range(CUSTOMERS)]}
    )
    result = fitted(read_graph(pairs, bipartite=True, nodes=table))
    assert labels_of(result).str.fullmatch(r"T\d+, T\d+, T\d+").all()
    assert "not in the node table" not in caplog.text


def test_names_are_found_behind_a_side_that_has_none():
    table = films(title=[f"T{i}" for i in range(SHARED_FILMS)])
    assert fitted(read_graph(ratings({}), bipartite=True, nodes=table)).summary["name_column"] == "title"


def test_a_trait_counts_among_the_side_that_can_have_it(caplog):
    table = films(genre=np.repeat(GENRES, FILMS_A_GENRE))
    result = fitted(read_graph(ratings({}), bipartite=True, nodes=table[:-1]))
    assert set(labels_of(result)) == set(GENRES)
    assert "1 of the 90 nodes are not in the node table" in caplog.text


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_one_sides_features_count_through_the_neighbours_of_neighbours(is_shuffled):
    random = np.random.default_rng(0)
    users = np.repeat(np.arange(900), 4)
    genres = np.where(random.random(len(users)) < 0.45, users % 3, random.integers(3, size=len(users)))
    ratings = pd.DataFrame({"userId": users, "movieId": 3 * random.integers(200, size=len(users)) + genres})
    movies = pd.DataFrame({"movieId": range(600), "genre": ["drama", "farce", "western"] * 200})
    if is_shuffled:
        movies["genre"] = random.permutation(movies.genre)
    graph, scores = read_graph(ratings, bipartite=True), []
    for features in (None, movies):
        result = SPCACD(3, random_state=0, node_order="sorted").fit(graph, features=features).result_
        scores.append(
            result.score({f"user:{user}": user % 3 for user in range(900)}, labelled_only=True)["f1"]
        )
    assert result.summary["features"]["used"] != is_shuffled
    assert scores[1] == scores[0] if is_shuffled else scores[1] > scores[0] + 0.2
