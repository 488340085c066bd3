"""The one kind of failure that is shown without a traceback."""


class UserError(Exception):
    """A mistake that the user can mend. The text names the file, the key or line, and the remedy."""
