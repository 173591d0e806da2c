"""What every method is built from: the master problem, its subproblems, and the state of a search."""
