"""Finds switches, links, hosts and compute hosts, and checks their health."""
