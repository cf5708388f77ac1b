"""`spcacd compare` matches the communities of two results."""

import click
from click import argument

from . import flags
from .printing import aligned, json_lines, more, table_lines

SHOWN = 20


@click.command()
@argument("a")
@argument("b")
@flags.named("level")
@flags.as_json
def compare(a: str, b: str, level: str, as_json: bool) -> None:
    """Match the communities of the results A and B, and list the nodes that moved.

    A node has moved if its strongest communities in the two are not a matched pair.
    """
    from ..result import comparing
    from ..result.level import at_level
    from ..result.stored import Stored

    communities, moved, scores = comparing.compare(*(at_level(Stored.at(place), level) for place in (a, b)))
    if as_json:
        click.echo(
            json_lines({"scores": scores, "communities": communities.to_pylist(), "moved": moved.to_pylist()})
        )
        return
    facts = {name.upper(): f"{scores[name]:.4f}" for name in ("nvi", "onmi", "f1")}
    counts = (scores[name] for name in ("shared_nodes", "only_in_a", "only_in_b"))
    facts["Nodes"] = "{:,} in both, {:,} only in a, {:,} only in b; sizes count those in both".format(*counts)
    unmatched = (communities[side].null_count for side in "ba")
    facts["Communities"] = "{:,} matched, {:,} only in a, {:,} only in b".format(
        scores["matched"], *unmatched
    )
    facts["Moved"] = f"{len(moved):,} nodes"
    tables = [
        table_lines(table[:SHOWN].to_pylist()) + more(len(table) - SHOWN, "; --json lists them all")
        for table in (communities, moved)
        if len(table)
    ]
    click.echo("\n\n".join([aligned(facts), *tables]))
