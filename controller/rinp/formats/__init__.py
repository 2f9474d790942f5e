"""The scenario file, and one reader for each outside format."""
