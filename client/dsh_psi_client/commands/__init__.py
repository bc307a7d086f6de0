"""The commands of `dsh-psi`."""
