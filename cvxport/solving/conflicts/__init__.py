"""Explaining an infeasible problem, by solving it again with some of its constraints left out."""
