"""The one exception and the one warning that epidask shows its users."""


class EpidaskError(Exception):
    """Bad input, bad usage or an unusable environment; the message gives the cause and remedy."""


class EpidaskWarning(UserWarning):
    """The result stands, but something about it should be known."""
