"""The running controller: events in, rule changes out. It is given its clock, switches and solver."""
