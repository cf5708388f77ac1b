"""This module chooses the model of a planted graph, and draws its graph into a store."""

import uuid

from ..engine.budget import Need
from ..engine.progress import in_stage
from ..engine.threads import Engine
from ..errors import InputError
from ..notices import collecting
from ..options import named
from ..read.options import ReadOptions
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from .graph import Graph, write_store
from .ingest import Ingest
from .occam import OccamModel, write_occam
from .power_law import PowerLaw


def choose_model(
    nodes: int,
    k: int,
    degree: float,
    overlap: float,
    rho: float,
    hubs: float,
    seed: int,
    mixing: float | None,
) -> OccamModel | PowerLaw:
    if mixing is None:
        return OccamModel(
            int(nodes), int(k), float(degree), float(overlap), float(rho), float(hubs), int(seed)
        )
    if (rho, hubs) != (OccamModel.rho, OccamModel.hubs):
        raise InputError(
            f"{named('rho')} and {named('hubs')} cannot apply with {named('mixing')}, which has its own of "
            "both. Leave them out."
        )
    return PowerLaw(int(nodes), int(k), float(mixing), float(degree), float(overlap), int(seed))


@in_stage("generate")
def write_graph(model: OccamModel | PowerLaw, engine: Engine, target: Location, work: Location) -> None:
    engine.require_writable(work)
    if isinstance(model, OccamModel):
        write_occam(model, engine, target)
        return
    engine.budget.require(
        "Generating this graph", Need(56 * model.nodes, 24 * model.nodes, received=48 * model.nodes)
    )
    with collecting(quiet=True):  # The few repeats that the ingest drops need no notice.
        Ingest(
            engine, [model.source()], ReadOptions(), work / f"spill-{uuid.uuid4().hex}", Checkpoints(None)
        ).run(target, None, {})


def generate(model: OccamModel | PowerLaw, engine: Engine, place: Location, overwrite: bool = False) -> Graph:
    return write_store(place, overwrite, lambda target, out: write_graph(model, engine, target, out.work))
