"""NUTS, MAP, convergence checks, and the `Fit` that holds, saves and loads a result."""

# This must come before any import of PyTensor.
import bayes_alk.models  # noqa: F401
