"""Arrays in, arrays out: kernels, quadrature, pair integrals and clusters. No PETSc, no MPI."""
