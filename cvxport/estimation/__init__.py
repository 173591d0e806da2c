"""Inputs for a model, from a history of returns and from views."""
