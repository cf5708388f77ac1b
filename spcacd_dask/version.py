"""These numbers identify the release and its result format."""

__version__ = "0.4.0"

RESULT_FORMAT = 4  # This release writes results in this format; see docs/store-format.md.
