"""What outlives a restart: the store, and the configuration in force."""
