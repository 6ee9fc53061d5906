"""Everything that zakai raises or warns."""


class ZakaiError(Exception):
    """The base of every error that zakai raises."""


class ModelError(ZakaiError, ValueError):
    """The model is malformed, misbehaves, or does not suit the filter."""


class DataError(ZakaiError, ValueError):
    """The data are malformed, or impossible under the model."""


class SettingsError(ZakaiError, ValueError):
    """A setting or argument is out of range, or asks for more than the machine holds."""


class ToleranceWarning(UserWarning):
    """The result is not known to be within the tolerance."""
