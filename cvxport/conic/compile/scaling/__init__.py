"""Estimating the size of each variable, called its unit, and rewriting a program in those units.

A bad estimate can make a solve slow or leave it unproven, but cannot make a claim false.
"""
