"""Checks the tables that the switches really hold against the policy."""
