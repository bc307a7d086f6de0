"""People, who are linked by match keys. There is no distance between two of them."""

from dataclasses import dataclass
from typing import Any, NoReturn

from dsh_psi.errors import InputError
from dsh_psi.metrics.base import Metric
from dsh_psi.people.folding import fold_objects
from dsh_psi.people.recipe import PersonRecipe
from dsh_psi.rows import FoldedRecords

NEEDS_FIELDS = (
    "the metric person needs fields (--fields), such as first:given,last:family,born:date,"
    "street:address,postcode:address"
)
NO_DISTANCE = (
    "the metric person has no distance: it links people through a plan and a sealed set. "
    "For an index, an audit or a plot, use the metric record"
)


@dataclass(frozen=True)
class PersonMetric(Metric):
    """It reads and checks people by its `fields`, and refuses all that needs a distance."""

    name = "person"
    unit = "share of keys"
    row_kind = "sets"
    is_similarity = True
    fixed_dim = 0
    has_distance = False

    fields: PersonRecipe | None = None

    def with_fields(self, fields: object) -> "PersonMetric":
        if fields is None:
            raise InputError(NEEDS_FIELDS)
        return PersonMetric(PersonRecipe.of(fields))

    @property
    def person_recipe(self) -> PersonRecipe:
        if self.fields is None:
            raise InputError(NEEDS_FIELDS)
        return self.fields

    @property
    def field_names(self) -> list[str]:
        return [field.name for field in self.person_recipe.folded_fields]

    def check(self, rows: Any, dim: int | None = None) -> FoldedRecords:
        return fold_objects(self.person_recipe, rows)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(NO_DISTANCE)

    largest_gap = measure = measure_all = hash_choices = ranked_hash = _refuse
    random_row = rows_around = to_gap = from_gap = _refuse


METRIC = PersonMetric()
