"""The one family of failures that users can put right."""


class LonglineError(Exception):
    """Bad input or a bad environment. The message names the place, the cause and the remedy."""
