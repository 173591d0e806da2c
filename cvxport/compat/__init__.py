"""Code that depends on CVXPY's private parts, which is why CVXPY is held to one minor version."""
