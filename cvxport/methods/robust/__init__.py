"""Methods for the worst case over a set of covariances."""
