"""How alike records are under a recipe, and so where its default thresholds lie.

Two complete records of weight W that differ in a weight of `lost` have the Jaccard similarity
(W − lost) / (W + lost). The closest common kind of *someone else* sets `far`: a housemate, who
differs in a given name and the date, or a namesake, who differs in the date and the address.
`near` allows about two thirds of that loss, which covers a move together with a typo.
"""

from dataclasses import dataclass

from dsh_psi.records.recipe import Recipe

# What two unrelated values differ in. They share a month, or a few pairs of letters.
_UNRELATED = 0.92
_NEAR_LOSS = 0.64
# Enough for a move alone.
_PLAINLY_NEAR_LOSS = 0.45
# An index measures exactly, so it draws one line between the two.
_WITHIN_LOSS = 0.83


@dataclass(frozen=True)
class Thresholds:
    """Default similarities, from the highest to the lowest."""

    plainly_near: float
    near: float
    within: float
    far: float


# For documents, and for any other recipe that does not describe a person.
_GENERAL = Thresholds(plainly_near=0.75, near=0.65, within=0.5, far=0.35)


def describes_people(recipe: Recipe) -> bool:
    """Return whether `recipe` has both names and other fields."""
    return 0 < recipe.weight_of("name") < recipe.weight_of("name", "date", "code", "text")


def default_thresholds(recipe: Recipe) -> Thresholds:
    """Return the similarities that part one person from another under `recipe`."""
    if not describes_people(recipe):
        return _GENERAL
    lost = min(_housemate_loss(recipe), _UNRELATED * recipe.weight_of("date", "code", "text"))
    shares = _PLAINLY_NEAR_LOSS, _NEAR_LOSS, _WITHIN_LOSS, 1
    found = Thresholds(*(round(_similarity(recipe, share * lost), 2) for share in shares))
    # Weights that leave almost nothing to tell two people apart by.
    return found if found.near - found.far >= 0.1 else _GENERAL


def mover_similarity(recipe: Recipe) -> float:
    """Return the similarity under `recipe` of someone who kept only their names and dates."""
    return _similarity(recipe, _UNRELATED * recipe.weight_of("code", "text"))


def housemate_similarity(recipe: Recipe) -> float:
    """Return the similarity under `recipe` of someone with another given name and other dates."""
    return _similarity(recipe, _housemate_loss(recipe))


def _housemate_loss(recipe: Recipe) -> float:
    return recipe.weight_of("name") / 2 + _UNRELATED * recipe.weight_of("date")


def _similarity(recipe: Recipe, lost: float) -> float:
    whole = recipe.weight_of("name", "date", "code", "text")
    return (whole - lost) / (whole + lost)
