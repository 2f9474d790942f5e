"""Routing with in-network processing."""
