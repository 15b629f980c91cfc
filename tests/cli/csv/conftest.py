import pytest

from tlevy_dask.cli.csv.series import ReadOptions, read_series


@pytest.fixture
def read(tmp_path):
    """Save lines of text, or bytes, and read them as prices unless told otherwise."""

    def read(rows, saved_as="utf-8", end="\n", transform="log_returns", **options):
        data = rows if isinstance(rows, bytes) else (end.join(rows) + end).encode(saved_as)
        (tmp_path / "data.csv").write_bytes(data)
        return read_series(tmp_path / "data.csv", ReadOptions(transform=transform, **options))

    return read
