"""Methods for flows that may split over many routes."""
