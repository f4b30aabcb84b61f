"""The exceptions and the warning that epidask shows its users."""


class EpidaskError(Exception):
    """Bad input, bad usage or an unusable environment; the message gives the cause and remedy."""


class InputError(EpidaskError):
    """The data cannot be read, or cannot be read in only one way."""


class OptionError(EpidaskError):
    """An option is unknown, out of range, or does not suit the data."""


class StoreError(EpidaskError):
    """A store is missing, damaged, in use or of the wrong kind, or cannot be written."""


class ClusterError(EpidaskError):
    """The scheduler, the workers or the batch system cannot do the work."""


class EpidaskWarning(UserWarning):
    """The result stands, but something about it should be known."""
