from types import SimpleNamespace

import pytest


@pytest.fixture
def command(capsys):
    """Runs ``ilattice`` in this process, and returns its status and its two streams."""
    from ilattice.frontends.cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
