"""Time, events and frames: what every other part of the controller uses."""
