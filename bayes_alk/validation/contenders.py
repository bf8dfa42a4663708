"""The methods that a hindcast or a study compares, from their short names."""

from bayes_alk.settings.settings import METHODS


def model_and_method(label: str) -> tuple[str, str | None]:
    """The method is None where the name leaves it to the model.

    >>> model_and_method("fial-mle"), model_and_method("least-squares")
    (('fial', 'mle'), ('least_squares', None))
    """
    model, _, method = label.replace("_", "-").rpartition("-")
    return (model.replace("-", "_"), method) if method in METHODS else (label.replace("-", "_"), None)
