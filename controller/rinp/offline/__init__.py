"""Plans for demands that are all known."""
