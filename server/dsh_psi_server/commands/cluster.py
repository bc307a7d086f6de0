"""The cluster code is shared with the client."""

from dsh_psi.frontend.cluster import cluster_workers

__all__ = ["cluster_workers"]
