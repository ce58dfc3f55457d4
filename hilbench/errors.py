"""Errors whose message is written for the user, each with its exit status."""


class HilbenchError(Exception):
    """A failure that one plain message explains: the cause, then the remedy."""

    exit_status = 3


class InputError(HilbenchError, ValueError):
    """A file, option or value that cannot be used."""

    exit_status = 2


class RadioError(HilbenchError):
    """The radio cannot be reached, refused a setting or delivered unusable samples."""


class LinkError(RadioError):
    """The connection to the radio failed in a way that a new one may mend."""


class BusyError(HilbenchError):
    """Another process holds the radio or the run folder."""


class StorageError(HilbenchError):
    """Results cannot be written."""


class InputWarning(UserWarning):
    """Input that was usable only in part, such as a file cut in the middle of a sample."""
