"""Admission of one flow at a time: the paper's primal-dual algorithm."""
