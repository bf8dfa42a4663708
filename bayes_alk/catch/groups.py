"""Choose some groups of a grouped fit by name, or by sex."""

from collections.abc import Sequence

from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.tables.labels import folded
from bayes_alk.data.vocabulary.hints import hints
from bayes_alk.errors import InputError
from bayes_alk.text import listed

# Numbers are left out: 1 is female in Stock Synthesis, and male in many surveys.
SEX_NAMES = (
    ("f", "female", "females", "fem", "♀", "hona", "hunn", "femelle", "hembra"),
    ("m", "male", "males", "♂", "hane", "hann", "mâle", "macho"),
)


def named_groups(names: Sequence[str], wanted: str) -> list[str]:
    """The group of that name, or all that have it as a part: ``F`` chooses ``F/net`` and ``F/line``."""
    found = [name for name in names if folded(name) == folded(wanted)] or _having(names, [wanted])
    if not found:
        raise InputError(f"The fit has no group {wanted!r}. Its groups are: {listed(names, 60)}.")
    return found


def groups_by_sex(
    samples: Samples, given: Sequence[str] | None, *, must_know: bool = False
) -> tuple[list[str], list[str]] | None:
    """The groups of females and of males, by the two names `given` or by usual ones. None if they are not by sex."""
    names = list(samples.groups)
    if given is not None:
        return named_groups(names, given[0]), named_groups(names, given[1])
    columns = samples.columns["column"][samples.columns["role"] == "group"]
    if len(columns) and all(hints(name) & {"occasion", "vessel"} for name in columns):
        return None
    female, male = (_having(names, usual) for usual in SEX_NAMES)
    if (female or male) and not set(female) & set(male):
        return female, male
    if must_know:
        raise InputError(
            f"Which of the groups {listed(names, 12)} are the sexes? Name them with --sexes FEMALE,MALE. If the fish "
            "are all of one sex, choose their groups with --group."
        )
    return None


def _having(names: Sequence[str], parts: Sequence[str]) -> list[str]:
    return [name for name in names if {*map(folded, name.split("/"))} & {*map(folded, parts)}]
