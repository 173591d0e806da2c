import pytest

import cvxport as cx


@pytest.fixture
def write(tmp_path):
    def write(content, name="prices.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    return lambda content, name="prices.csv", **options: cx.read_returns(
        write(content, name), **options
    )
