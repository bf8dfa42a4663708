"""The one error and the one warning that users are meant to see."""


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the fix."""


class FitWarning(UserWarning):
    """A result exists, but part of it should not be trusted as it stands."""
