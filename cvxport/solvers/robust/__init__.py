"""Designing a portfolio against the worst covariance."""
