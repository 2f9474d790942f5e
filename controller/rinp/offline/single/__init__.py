"""Methods for flows that keep to one route."""
