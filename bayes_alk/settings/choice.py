"""Fill in the settings that the user left open."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.samples.untold import lengths_lack_groups
from bayes_alk.errors import InputError
from bayes_alk.settings.catalogue import MODELS, SPECIAL
from bayes_alk.settings.settings import Settings


def settle(samples: Samples, model: Any, method: str | None, options: Mapping[str, Any]) -> tuple[Settings, str]:
    """The settings in full, and a sentence on which model is used and why."""
    if not isinstance(samples, Samples):
        raise InputError(f"Expected the result of read_samples, not a {type(samples).__name__}.")
    given = dict(options) | ({} if method is None else {"method": method})
    if isinstance(model, Settings):
        given = {field.name: getattr(model, field.name) for field in fields(model)} | given
        model = model.model
    if not (model is None or isinstance(model, str) or callable(model)):
        raise InputError(
            f"The model is a name, or a function from samples to a pm.Model, not a {type(model).__name__}. For a model "
            "that is built already, sample it and use Fit.from_draws."
        )
    name, why = (model, "as asked") if model else _default_model(samples, given)
    settings = Settings.from_mapping(given | {"model": name})
    return settings, f"Model: {settings.name} ({settings.entry.summary}), {why}."


def settle_keywords(samples: Samples, keywords: Mapping[str, Any]) -> Settings:
    """The settings that these keywords of `fit` come to."""
    others = {name: keywords[name] for name in keywords.keys() - {"model"}}
    return settle(samples, keywords.get("model"), None, others)[0]


def _default_model(samples: Samples, given: Mapping[str, Any]) -> tuple[str, str]:
    asked = {name for name, value in given.items() if value and value != "free"}
    if given.get("method") == "exact":
        return "forward", "because it alone has exact draws"
    if given.get("method") == "design":
        return "forward", "because the design-based estimators are forward keys"
    if asked & {"growth", "growth_by_year"} and "fixed_ages" not in asked:
        return "mixture", "because growth was given"
    is_plain = given.get("method", "nuts") == "nuts" and "priors" not in asked
    if samples.groups and is_plain and len(samples.years) > 1:
        name, why = "cohort", "because there are several years, whose cohorts and growth the groups share"
    elif samples.groups and (lengths_lack_groups(samples) or (is_plain and "group_unsampled" in samples.counts)):
        name, why = "cohort", "because some groups have no lengths of their own"
    elif samples.groups:
        name, why = "grouped", "because the fish are in groups"
    elif len(samples.years) > 1:
        name, why = "cohort", "because there are several years, and growth may differ between them"
    elif given.get("method", "nuts") == "nuts" and not asked & {"priors", "key_weight"} and samples.aged.any():
        name, why = "cohort", "because it smooths the key over length where few fish were aged"
    elif samples.age_only.sum() > 0.1 * samples.aged.sum():
        name, why = "fial", "because many fish have an age and no length"
    else:
        name, why = "forward", "because there is one sample, and this key assumes least"
    special = asked & set(SPECIAL)
    for candidate in (name, "fial", *MODELS):
        entry = MODELS[candidate]
        if special <= set(entry.options) and given.get("method", entry.methods[0]) in entry.methods:
            return candidate, why if candidate == name else f"because {name} does not take the method or options given"
    return name, why
