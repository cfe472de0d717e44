"""Errors and warnings."""


class DataError(ValueError):
    """Input that cannot be used; the message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Input was used, but not all of it or not in the obvious way."""


class BlindingWarning(UserWarning):
    """Data meant for a blinded look seem to carry the treatment assignment."""


class ExtrapolationWarning(UserWarning):
    """A fit is used beyond the follow-up or the covariates that were observed."""


class PerformanceWarning(UserWarning):
    """A simulation cannot use the compiled kernel, and will be slower."""
