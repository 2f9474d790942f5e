"""Paths as MPLS label stacks."""
