import tempfile

import pytest


@pytest.fixture
def ends():
    """Two socket files, as ExternalChannel's parameters. Their paths must be short."""
    with tempfile.TemporaryDirectory() as folder:
        yield {f"{end}_address": f"ipc://{folder}/{end}" for end in ("out", "in")}
