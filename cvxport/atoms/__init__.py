"""Risk measures, costs and constraints as CVXPY expressions."""
