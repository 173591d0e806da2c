"""Cone programs as matrices: compiling, scaling, and handing them to numerical solvers."""
