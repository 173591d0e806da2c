"""Interior-point methods on one Newton system: Mehrotra's for speed, and a loop for the papers'
paths.
"""
