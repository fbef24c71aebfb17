import pytest

from skf_monitor import read_record


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the file record.csv."""

    def read(content, **options):
        path = tmp_path / "record.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(path, **options)

    return read
