"""`python -m rinp` is the `rinp` command."""

from rinp.cli.main import main

main()
