"""Among the optimal portfolios, the one nearest a benchmark."""
