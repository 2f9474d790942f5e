"""Scenarios built in Mininet, on a private Open vSwitch."""
