"""Entropic value at risk (EVaR), computed by exponential tilting of the probabilities."""
