"""The errors that bad input raises."""


class InputError(ValueError):
    """An argument cannot be used. The message names the cause and the remedy."""


class GambleError(InputError):
    """The gamble returned something other than one finite number for each point."""
