"""Keeps unreserved traffic from taking the capacity that admitted traffic needs."""
