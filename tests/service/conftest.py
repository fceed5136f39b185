import pytest

from pvedge_sim.server import serve


@pytest.fixture
def simulator():
    with serve("rig", scenario="steady") as running:
        yield running
