"""Range, annulus and hyperplane search. An index is local and not private: it holds the rows."""

from dsh_psi.index.index import Index, build_hyperplane_index, build_index
from dsh_psi.index.results import Neighbor, SearchResults

__all__ = ["Index", "Neighbor", "SearchResults", "build_hyperplane_index", "build_index"]
