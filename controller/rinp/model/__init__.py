"""Scenarios, routes, plans and the capacity they use. No I/O."""
