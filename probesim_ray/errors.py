"""The two ways a job can fail."""


class InputError(ValueError):
    """Bad input or arguments. The message names the cause and the remedy."""


class JobError(RuntimeError):
    """Valid work that could not be finished."""


class BadRowError(InputError):
    """A row lacks an id or a usable weight. Its reader may know a way to pass over it."""
