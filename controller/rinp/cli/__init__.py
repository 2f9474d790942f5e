"""The rinp command, one file for each subcommand."""
