"""The two estimators share this part of their docstrings."""

PARAMETERS = """

    Parameters
    ----------
    n_communities : int, sequence, "auto" or None, default 2
        The number of communities, K. None finds it with the communities, and is the choice for many of them.
        With a range, a list or "auto", cross-validation chooses K.
    lam : float, sequence or "auto", default "auto"
        The threshold lambda in [0, 1), or values to choose from. A higher one gives fewer overlaps.
    select : {"degree-bic", "bic", "cv"}, optional
        How lambda is chosen. By default "degree-bic", or "cv" with several K.
    threshold : {"hard", "soft", "evidence"}, optional
        How a node's communities are picked. By default "hard". SPCA-CD uses "evidence" with no K, and may
        choose it after the multilevel start or in a two-mode graph.
    init : str or object, optional
        The start: "spectral", "score", "occam", "random" or "multilevel"; or labels, an n x K matrix, a file
        of labels or an earlier result. By default the better of "spectral" and "multilevel", or "multilevel"
        with no K.
    n_init : int, optional
        The number of starts that `init="random"` tries; 5 by default.
    max_iter : int, default 100
        The largest number of iterations.
    tol : float, default 0.001
        The change at which a fit has settled. With 0, the iterates are exactly the paper's.
    folds : int, optional
        The number of cross-validation folds; 10 by default.
    eval_folds : int or "all", optional
        The number of folds that cross-validation evaluates: by default all, or 2 above 100,000 edges.
    completion : {"rescale", "svd"}, optional
        How cross-validation makes up for the held-out edges: by rescaling the training edges (the default),
        or by their rank-K truncation.
    loss : {"deviance", "mse"}, optional
        The loss that cross-validation measures on the held-out pairs; "deviance" by default.
    max_communities : int, optional
        The largest K that `n_communities="auto"` tries; 64 by default.
    weight : str, int or bool, optional
        The column or attribute that holds the weights, or True for a matrix's values.
    memory_limit : int or str, optional
        The most memory that this process may use, in bytes or as text such as "4GB".
    n_threads : int, optional
        Run on this many threads, even if there is a Dask client.
    random_state : int, RandomState or None
        The random seed for the start, the order of the updates and the folds.
    resolution : float, optional
        The resolution of the multilevel start: above 1 gives finer communities, and below 1 coarser ones.
    stability : int, optional
        The number of refits, each with another seed and without a tenth of the edges. They give p-values,
        and tell how often each community and membership comes back.
    node_order : {"sorted", "input"}, optional
        The order of the rows, in the attributes and in an `init` without ids. By default sorted, with a
        warning if a NetworkX or igraph graph has another; for an AnnData, that of its `obs`.
    level : int or "modularity", default 0
        The level whose groups the attributes and `transform` give; 0 is the finest. `result_` has them all.

    Attributes
    ----------
    memberships_ : scipy.sparse.csr_array
        The nodes' n x K weights. A row sums to 1, and column 0 is the largest community.
    labels_ : numpy.ndarray
        Each node's strongest community, or -1 if it has none.
    nodes_ : numpy.ndarray
        The id of each row.
    lambda_ : float
        The lambda of the chosen fit.
    n_communities_ : int
        The number of communities, or of groups at `level`.
    n_iter_ : int
        The number of iterations that the chosen fit took.
    n_features_in_ : int
        The number of nodes.
    connectivity_ : numpy.ndarray or scipy.sparse.csr_array
        The K x K matrix B of the edge probabilities in and between the communities; see `Result`.
    degree_parameters_ : numpy.ndarray or None
        Each node's degree parameter theta for SPCA-eig, and None for SPCA-CD.
    result_ : Result
        The whole result, with tables, plots and export. Its own rows are always in sorted order.
"""
