"""This module names the files in a result's folder, as docs/store-format.md specifies them."""

from ..storage.location import Location
from ..storage.output import FolderLayout, staged

SEAL = "summary.json"
CHECKSUMS = "checksums.json"
REPORT = "report.html"
_TABLES: tuple[str, ...] = (
    "memberships",
    "communities",
    "groups",
    "traits",
    "changes",
    "members",
    "nodes",
    "cv",
)
_TABLES += ("hashes", "occasional", "seeds")
DATA_FILES = (*(f"{name}.parquet" for name in _TABLES), "model.npz", "overview.json")


def has_seal(place: Location) -> bool:
    return (place / SEAL).mentions(b'"spcacd-result"')


def is_result(place: Location) -> bool:
    """Say whether a folder holds a result, even one that is being replaced."""
    # The seal is looked for again, since the staged copy may have just been put in place.
    return place.is_folder() and (has_seal(place) or has_seal(staged(place)) or has_seal(place))


LAYOUT = FolderLayout("result", SEAL, (*DATA_FILES, CHECKSUMS, REPORT), has_seal)
