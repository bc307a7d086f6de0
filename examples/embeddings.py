"""Does the other side hold nearly this document? Embeddings, compared by cosine, in memory."""

import numpy as np

from dsh_psi import Database, make_plan, query_in_memory

# Stand-ins for a model's output: an edit moves an embedding a little.
rng = np.random.default_rng(0)
documents = rng.standard_normal((200, 384))
edited = documents[42] + 0.2 * rng.standard_normal(384)
unrelated = rng.standard_normal(384)

plan = make_plan(
    "cosine", near=0.95, far=0.6, dim=384, rows=200, background=documents, reveal="verdict"
)
database = Database(plan, documents)
print("edited copy:", query_in_memory(database, edited).match)
print("unrelated document:", query_in_memory(database, unrelated).match)
