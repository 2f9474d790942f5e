import pytest

from rinp.cli.main import main


def rinp(capture, *arguments):
    """Run a command in this process: its exit status, standard output and standard error."""
    with pytest.raises(SystemExit) as exit_:
        main(list(map(str, arguments)))
    return exit_.value.code, *capture.readouterr()
