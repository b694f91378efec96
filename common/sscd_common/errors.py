"""The error that a user can put right."""


class SscdError(ValueError):
    """Bad input. The message names the file or key, the cause and the remedy.

    Commands print it alone and exit with status 2.
    """
