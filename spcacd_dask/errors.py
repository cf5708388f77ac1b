"""The errors a user can cause or cure. Each message names the cause and the remedy."""


class SpcacdError(Exception):
    """Base of every error that the command line prints as one message."""


class InputError(SpcacdError, ValueError):
    """A file, object or option cannot be used as given."""


class StorageError(SpcacdError):
    """Something stored is missing, damaged or in use, or cannot be written."""


class ResourceError(SpcacdError):
    """The job does not fit in the memory or disk at hand."""


class ClusterError(SpcacdError):
    """The scheduler or its workers cannot do the job."""
