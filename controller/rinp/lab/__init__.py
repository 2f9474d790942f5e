"""Scenarios built in Mininet, on a private Open vSwitch."""

from rinp.lab.network import Lab
from rinp.lab.system import LabError, wait_for

__all__ = ["Lab", "LabError", "wait_for"]
