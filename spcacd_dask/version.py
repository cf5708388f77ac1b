"""The release number."""

__version__ = "0.4.0"

RESULT_FORMAT = 4  # the version that this release writes; see docs/store-format.md
