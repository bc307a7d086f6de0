"""Readers of users' vector files: .npy, CSV and TSV, JSON Lines, bit strings and Parquet.

A format's module turns a file into blocks of unchecked rows, and `reading` does what they share.
Every guess about a file rests on a sample from its top, so it is the same for any batch size.
"""

from dsh_psi.formats.read_options import ReadOptions
from dsh_psi.formats.vectors.reading import Vectors, read_vectors, stream_vectors

__all__ = ["ReadOptions", "Vectors", "read_vectors", "stream_vectors"]
