"""Runs SNDlib's germany50 live, and prints how long discovery and the first packet of a new flow take.

sudo .venv/bin/python mininet_scripts/germany50.py
"""

from rinp.cli.main import main

if __name__ == "__main__":
    main(["bench", "first-packet"])
