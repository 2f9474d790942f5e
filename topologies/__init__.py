"""Scenarios that can be used by name."""
