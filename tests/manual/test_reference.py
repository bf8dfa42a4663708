"""What `help` and tab completion show."""

import dataclasses
import inspect
from operator import attrgetter

import pytest

import bayes_alk as alk
from bayes_alk.models.blocks.model import Model

# numpydoc's codes: no docstring, no summary, sections unknown or out of order, parameters that are missing, unknown or
# not described, and no Returns or Yields.
REQUIRED = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR07", "RT01", "YD01"}


def public_names():
    names = [name for name in alk.__all__ if name != "MODELS"]
    for module in ("plots", "assessment.plots", "effects"):
        found = attrgetter(module)(alk)
        names += [f"{module}.{name}" for name in found.__all__]
    for name in list(names):
        if inspect.isclass(kind := attrgetter(name)(alk)) and not issubclass(kind, BaseException):
            members = inspect.getmembers(kind, lambda one: inspect.isroutine(one) or isinstance(one, property))
            names += [f"{name}.{member}" for member, _ in members if not member.startswith("_")]
    of_models = [f"{Model.__module__}.Model.{name}" for name in ("composition", "observe", "effects")]
    return [f"bayes_alk.{name}" for name in names] + of_models


@pytest.mark.reference
@pytest.mark.parametrize("name", public_names())
def test_the_docstring_has_every_parameter_and_what_is_returned(name):
    from numpydoc.validate import validate

    assert [text for code, text in validate(name)["errors"] if code in REQUIRED] == []


@pytest.mark.parametrize(
    ("function", "source", "internal"),
    [
        (alk.fit, alk.Settings, {"function"}),
        (alk.read_samples, alk.Source, {"data", "shared", "headings", "scope"}),
        (alk.CatchAtAge.write, alk.Export, set()),
        (alk.assess, alk.AssessmentSettings, set()),
    ],
)
def test_the_signature_and_the_help_name_every_keyword(function, source, internal):
    wanted = {field.name for field in dataclasses.fields(source)} - internal
    assert wanted <= set(inspect.signature(function).parameters)
    assert "options" not in inspect.signature(function).parameters
    assert wanted <= {name for line in function.__doc__.splitlines() for name in line.split(" : ")[0].split(", ")}


@pytest.mark.reference
@pytest.mark.parametrize(
    ("typed", "keyword"),
    [
        ("alk.fit(samples, ageing_", "ageing_error="),
        ("alk.read_samples('fish.csv', convert_", "convert_length="),
        ("fit.catch_at_age(length_w", "length_weight="),
        ("catch.write('cn.dat', templ", "template="),
        ("alk.plots.composition(fit, fig", "figure="),
    ],
)
def test_ipython_completes_the_keywords(typed, keyword, fial_fit, catch):
    from IPython.core.completer import IPCompleter, provisionalcompleter

    completer = IPCompleter(namespace={"alk": alk, "fit": fial_fit, "catch": catch, "samples": fial_fit.samples})
    with provisionalcompleter():
        assert keyword in [found.text for found in completer.completions(typed, len(typed))]
