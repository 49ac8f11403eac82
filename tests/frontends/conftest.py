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


@pytest.fixture
def dask_client(tmp_path):
    """A client of a cluster of one worker, all in this process."""
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False,
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as client:
        yield client
