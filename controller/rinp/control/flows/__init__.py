"""The life of a flow: its first packet, admission, moves, counters and end."""
