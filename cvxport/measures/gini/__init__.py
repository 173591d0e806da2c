"""The Gini mean difference, which is the mean absolute deviation of the differences between
scenarios.
"""
