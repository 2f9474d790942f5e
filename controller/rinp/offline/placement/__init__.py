"""Choosing the switches that get compute hosts."""
