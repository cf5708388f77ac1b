"""The registries list every method, threshold and start by the name that users give it.

An entry is a class, or where to find one, so that `spcacd --help` loads no numerical library.
"""

from importlib import import_module
from typing import Any


class Registry(dict[str, Any]):
    def load(self, name: str) -> Any:
        if not isinstance(entry := self[name], str):
            return entry
        module, _, attribute = entry.rpartition(".")
        return getattr(import_module(f"{__package__}.{module}"), attribute)


METHODS = Registry(cd="spca_cd.SpcaCD", eig="spca_eig.SpcaEig")
THRESHOLDS = Registry(
    hard="thresholds.Hard", soft="thresholds.Soft", evidence="overlaps.evidence.EvidenceModel"
)
STARTS = Registry(
    spectral="starts.Spectral",
    score="starts.Score",
    occam="starts.Occam",
    random="starts.Random",
    multilevel="multilevel.Multilevel",
)
