"""The discrete energy and its derivatives, divided among MPI ranks."""
