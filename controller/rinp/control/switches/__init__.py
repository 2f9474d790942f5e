"""Connections to switches, mirrors of their tables, and staged installs."""
