"""The mathematics of each measure: its value, cuts and conic form, and its own lower and smooth
models.
"""
