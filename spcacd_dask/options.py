"""This table has every option once, with its flag, Python argument, default, limits and help.

The command line's flags are made from this table, and an error that names an option gets both its
spellings from here.
"""

from dataclasses import dataclass
from typing import Any

from .spelling import either, of_read_graph


@dataclass(frozen=True)
class Option:
    name: str  # This names its field in `FitOptions`, `ReadOptions`, `Input` or `Resources`.
    help: str = ""
    kind: type = str  # This is its type on the command line, where bool makes a switch.
    metavar: str | None = None
    default: Any = None  # None means "not given", and the help then says what is done.
    least: int | None = None  # This is the lowest value that a whole number may have.
    own_flag: str | None = None  # This is set if the flag does not follow from the name.
    own_argument: str | None = None  # This is set if the Python argument differs from the name.
    repeats: bool = False  # If this is set, the flag may be given several times.

    @property
    def flag(self) -> str:
        return self.own_flag or "--" + self.name.replace("_", "-")

    @property
    def argument(self) -> str:
        return self.own_argument or self.name


FITTING = (
    Option(
        "k",
        "Communities: 10, or to choose from: 2:12, 4,8,16, auto.  [default: find them]",
        metavar="K",
        own_flag="-k",
        own_argument="n_communities",
    ),
    Option("method", "SPCA-CD or SPCA-eig.", default="cd"),
    Option(
        "lam",
        "Threshold in [0, 1); higher is sparser.",
        metavar="X[,X...]",
        default="auto",
        own_flag="--lambda",
    ),
    Option("select", "How lambda is chosen.  [default: degree-bic; cv for several K]"),
    Option("threshold", "How a node's communities are picked.  [default: hard; evidence with no -k]"),
    Option(
        "init",
        "spectral, score, occam, random, multilevel, a file of labels or a result.  "
        "[default: the better of spectral and multilevel; multilevel with no -k]",
        metavar="START",
    ),
    Option("resolution", "The multilevel start's resolution: finer above 1, coarser below.", float, "R"),
    Option(
        "stability",
        "Refit N times, each without a tenth of the edges: gives stability and p-values.",
        int,
        "N",
        least=0,
    ),
    Option("n_init", "Random starts to try.  [default: 5]", int, "N", least=1),
    Option("max_iter", "Iterations at most.", int, "N", default=100, least=1),
    Option("tol", "Change to stop at; 0 for the paper's exact iterates.", float, "X", default=1e-3),
    Option(
        "seed",
        "Seeds the start, the updates and the folds.",
        int,
        "N",
        0,
        least=0,
        own_argument="random_state",
    ),
    Option("folds", "Cross-validation folds.  [default: 10]", int, "N", least=2),
    Option("eval_folds", "Folds to evaluate.  [default: all; 2 on a large graph]", metavar="N|all", least=2),
    Option("completion", "How cross-validation completes the training graph.  [default: rescale]"),
    Option("loss", "Cross-validation's loss on the held-out pairs.  [default: deviance]"),
    Option("max_k", "The cap of -k auto.  [default: 64]", int, "N", least=2, own_argument="max_communities"),
)

READING = (
    Option("format", "The input's format.  [default: detect it]"),
    Option("source", "The column of an edge's first end: a name, or a number from 1.", metavar="COLUMN"),
    Option("target", "The column of an edge's second end.", metavar="COLUMN"),
    Option("weight", "Use the weights in this column or attribute.", metavar="COLUMN"),
    Option("delimiter", "What separates columns: one character, `tab` or `space`.", metavar="CHAR"),
    Option("header", "Whether the first row names the columns.", bool, own_flag="--header/--no-header"),
    Option("encoding", "The text's encoding, such as utf-8, utf-16 or cp1252.", metavar="NAME"),
    Option("comments", "What starts a comment line; '' for nothing.  [default: #%]", metavar="CHARS"),
    Option("skip_bad_lines", "Count and skip malformed lines instead of stopping.", bool, default=False),
    Option(
        "bipartite", "The two columns are different kinds of node, whatever their ids.", bool, default=False
    ),
    Option("member", "The file, sheet, variable or network to read, of several.", metavar="NAME"),
    Option("min_weight", "Keep only the edges whose weight is above this.", float, "X"),
    Option("numeric_ids", "Read ids as numbers, so that 1 and 1.0 are one node.", bool, default=False),
)

FEATURES = (
    Option("seeds", "Nodes that must stay in the communities that this file names.", metavar="FILE"),
    Option(
        "features",
        "A table of what is known of the nodes, or a matrix whose row i is node i.",
        metavar="FILE",
    ),
    Option("feature_columns", "The table's columns to use.  [default: all but ids]", metavar="A,B"),
)

STORING = (
    Option(
        "nodes",
        "A table of nodes: adds those with no edges, and its columns. Repeat it for several.",
        metavar="TABLE",
        repeats=True,
    ),
    Option(
        "id_column",
        "The column of --nodes or --features that holds the edges' ids.  [default: the best match]",
        metavar="COLUMN",
    ),
    Option("largest_component", "Keep only the largest connected component.", bool, default=False),
    Option("block_size", "Non-zeros in a row block.  [default: from the memory]", int, "N"),
)

PLACING = (
    Option("scheduler", "Run on this Dask cluster.", metavar="ADDRESS"),
    Option("scheduler_file", "Run on the Dask cluster that wrote this file.", metavar="FILE"),
    Option("workers", "Run on N local worker processes.", int, "N"),
    Option(
        "threads", "Threads (of each local worker).  [default: all cores]", int, "N", own_argument="n_threads"
    ),
    Option("memory_limit", "Memory for all local processes together, such as 4GB.", metavar="SIZE"),
)

OF_SOME_COMMANDS = (
    Option("overwrite", "Replace an earlier output.", bool, default=False),
    Option("detach", "Hand the job to the scheduler's cluster, and return.", bool, default=False),
    Option(
        "level",
        "The level to use: 0 for the finest, a higher number, or `modularity`.",
        metavar="L",
        default="0",
    ),
    Option("truth_format", "The truth's format.  [default: detect it]", own_argument="format"),
    Option("node_column", "The truth's column of nodes: a name, or a number from 1.", metavar="COLUMN"),
    Option(
        "community_column", "The truth's column of communities: a name, or a number from 1.", metavar="COLUMN"
    ),
    Option("labelled_only", "Leave out the nodes that the truth does not label.", bool, default=False),
)

OPTIONS = {
    option.name: option for option in (*FITTING, *READING, *FEATURES, *STORING, *PLACING, *OF_SOME_COMMANDS)
}


def named(name: str, value: object = None) -> str:
    """Spell an option for a message, perhaps with a value, in the way of each interface."""
    option = OPTIONS.get(name) or Option(name)
    flag = option.flag
    argument = option.argument
    if option.kind is bool:
        flag = flag.split("/")[-1 if value is False else 0]
        argument += f"={value is not False}"
    elif value is not None:
        flag += " ''" if value == "" else f" {value}"
        argument += f"={value!r}"
    is_taken_by_fit = name in ("weight", "id_column")
    if option in (*READING, *STORING) and not is_taken_by_fit:
        argument = of_read_graph(argument)
    return either(flag, argument)


LEAVE_OUT_K = either("Leave out -k", "Use n_communities=None")
