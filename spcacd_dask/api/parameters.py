"""The part of their docstrings that the two estimators share."""

PARAMETERS = """

    Parameters
    ----------
    n_communities : int, sequence, "auto" or None, default 2
        K. None finds the communities and their number, and is the choice for many of them. A range or list
        of values, or "auto", is chosen from by cross-validation.
    lam : float, sequence or "auto", default "auto"
        The threshold lambda in [0, 1), or values to choose from. Higher is sparser.
    select : {"degree-bic", "bic", "cv"}, optional
        How lambda is chosen. By default "degree-bic", or "cv" with several K.
    threshold : {"hard", "soft", "evidence"}, optional
        How a node's communities are picked. By default "hard", or "evidence" for SPCA-CD with no K.
    init : str or object, optional
        "spectral", "score", "occam", "random" or "multilevel", which is the default with no K; or labels, an
        n x K matrix, a file of labels or an earlier result.
    n_init : int, optional
        Random starts to try; 5 by default.
    max_iter : int, default 100
        Iterations at most.
    tol : float, default 0.001
        The change at which a fit has settled. With 0, the iterates are exactly the paper's.
    folds : int, optional
        Of the cross-validation; 10 by default.
    eval_folds : int or "all", optional
        How many of them are evaluated: by default all, or 2 or 3 on a large graph.
    completion : {"rescale", "svd"}, optional
        Of the training graph.
    loss : {"deviance", "mse"}, optional
        On the held-out pairs.
    max_communities : int, optional
        The cap of "auto"; 64 by default.
    weight : str, int or bool, optional
        The column or attribute that holds the weights, or True for a matrix's values.
    memory_limit : int or str, optional
        Such as "4GB".
    n_threads : int, optional
        Run on this many threads, even if there is a Dask client.
    random_state : int, RandomState or None
        Seeds the start, the order of the updates and the folds.
    resolution : float, optional
        Of the multilevel start: above 1 gives finer communities, and below 1 coarser ones.
    stability : int, optional
        Refit with this many more seeds, and record how often each community and membership comes back.
    node_order : {"sorted", "input"}, optional
        The order of the rows, in the attributes and in an `init` without ids. By default sorted, with a
        warning if a NetworkX or igraph graph has another; for an AnnData, that of its `obs`.
    level : int or "modularity", default 0
        Whose groups the attributes and `transform` give: 0 is the finest. `result_` has every level.

    Attributes
    ----------
    memberships_ : scipy.sparse.csr_array
        n x K weights. A row sums to 1, and column 0 is the largest community.
    labels_ : numpy.ndarray
        Each node's strongest community, or -1 if it has none.
    nodes_ : numpy.ndarray
        The id of each row.
    lambda_ : float
        Of the chosen fit.
    n_communities_ : int
        Its K.
    n_iter_ : int
        Its iterations.
    n_features_in_ : int
        The number of nodes.
    connectivity_ : numpy.ndarray or scipy.sparse.csr_array
        B; see `Result`.
    degree_parameters_ : numpy.ndarray or None
        theta, for SPCA-eig.
    result_ : Result
        With tables, plots and export. Its own rows are always in sorted order.
"""
