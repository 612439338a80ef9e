"""Communicator, Hilbert partition, ghost exchange and launch checks. The only importer of mpi4py."""
