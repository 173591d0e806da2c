"""Our own compiler for the common atoms, which takes about a tenth of the time of CVXPY's."""
