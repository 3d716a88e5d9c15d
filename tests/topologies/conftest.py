import pytest

from polytrace.topologies import load_topology


@pytest.fixture
def load(tmp_path):
    """Saves text or bytes under a name, and loads that file."""

    def save_and_load(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_topology(name, base=tmp_path)

    return save_and_load
