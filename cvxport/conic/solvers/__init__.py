"""The numerical solvers. Their answers are unchecked: ``cvxport.proof`` checks them later."""
