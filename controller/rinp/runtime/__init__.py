"""Runs the controller in an eventlet process: its clock, its loop and its solver process."""
