"""Periodic plans and what-ifs, and applying plans."""
