"""Sets of means and of covariances, for worst-case risk."""
