import pytest

from longline.site import load_site


@pytest.fixture
def save(tmp_path):
    """Write text byte for byte, and give its path."""

    def write(content, name="file.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def site(save):
    nodes = save("id,position_m\nn1,10\nBrücke,20\npump house,30\n", "nodes.csv")
    return load_site(nodes, range_m=50, min_active=1)
