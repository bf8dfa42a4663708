"""The methods paragraph says what was done, and nothing that was not."""

import pytest
from helpers import fit

import bayes_alk as alk


def test_a_sampled_fit(fial_fit, samples, catch):
    paragraph, *references = alk.methods_paragraph(fial_fit, interval=0.9, catch=catch).split("\n\n")
    for words in (
        "ages 1 to 4+ in years 2001-2005",
        f"{samples.aged.sum():.0f} aged fish and length frequencies totalling 3,000 fish, in 14 length classes",
        "No fish was both aged and measured in year 2003.",
        f"bayes_alk {alk.__version__} and the combined forward-inverse",
        "Every fish was taken as an independent observation",
        "4 chains of 2,000 posterior draws were obtained by NUTS with seed 1",
        f"were met: largest R-hat {fial_fit.tree['convergence/r_hat'].max().item():.3f}",
        "central 90% credible intervals",
        "Each draw was raised",
    ):
        assert words in paragraph
    assert [work.partition(",")[0] for work in references] == ["Abril-Pla", "Ailloud", "Vehtari"]


@pytest.mark.parametrize(
    ("model", "method", "options", "said", "unsaid"),
    [
        ("forward", "mle", {}, ["by maximum likelihood", "2003, for which there is no estimate"], ["prior", "NUTS"]),
        ("forward", "exact", {"length_sample_size": 80}, ["sampled directly", "effective sample size of 80"], ["NUTS"]),
        (
            "fial",
            "map",
            {"ageing_error": 0.1, "key_weight": 3, "priors": {"age_composition": 0.5}, "starts": 1},
            ["a CV of 10.0%", "key_weight = 3", "except for age_composition (Dirichlet, with pseudo-counts of 0.5)"],
            ["free of error", "credible"],
        ),
        ("slicing", "classical", {"curve": (60, 0.35, -0.3)}, ["asymptotic_length 60", "no measure"], ["prior"]),
        ("fial", "nuts", {"draws": 20, "max_draws": 20}, ["4 chains of 20 ", "were NOT met"], ["raised"]),
    ],
)
def test_it_follows_the_settings(samples, model, method, options, said, unsaid):
    paragraph = alk.methods_paragraph(fit(samples, model, method, **options)).partition("\n")[0]
    assert [words for words in said if words not in paragraph] == []
    assert [words for words in unsaid if words in paragraph] == []


def test_a_saved_fit_keeps_the_version_that_made_it(fial_fit):
    tree = fial_fit.tree.copy()
    tree.attrs = tree.attrs | {"versions": '{"bayes-alk": "0.1.0"}'}
    assert "bayes_alk 0.1.0 " in alk.methods_paragraph(alk.Fit(tree))
