"""The Gini mean difference: the expected absolute difference of two independent losses."""
