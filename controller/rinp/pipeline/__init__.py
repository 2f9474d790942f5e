"""The switches' rules as plain data."""
