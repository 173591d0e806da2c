"""EVaR, by exponential tilting."""
