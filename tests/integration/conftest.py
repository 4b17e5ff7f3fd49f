import contextlib

import pytest

from harness import Daemon


@pytest.fixture
def start():
    """Starts daemons, and checks at the end that each one not ended by the test exits cleanly."""
    with contextlib.ExitStack() as stack:
        def stop(daemon):
            if daemon.process.returncode is None:
                daemon.stop()

        def start_daemon(*flags, **options):
            daemon = Daemon(*flags, **options)
            stack.callback(stop, daemon)
            return daemon

        yield start_daemon


@pytest.fixture
def daemon(start):
    return start()


@pytest.fixture
def client(daemon):
    return daemon.client()
