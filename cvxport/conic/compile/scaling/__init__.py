"""Guessing the size of each variable, and rewriting a program in those units. A bad guess costs
only time.
"""
