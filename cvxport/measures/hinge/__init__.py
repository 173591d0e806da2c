"""Hinge measures: CVaR and the others that are sums of terms max(loss − threshold, 0)."""
