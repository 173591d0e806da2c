"""Every patch of pandas or CVXPY, and every use of CVXPY's private parts. They are why it is held
to one version.
"""
