import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from cvxport.cli.app import main


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cvxport", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        code = stop.value.code
        return SimpleNamespace(
            code=1 if isinstance(code, str) else code, out=out, err=err + str(code or "")
        )

    return run


@pytest.fixture
def prices(returns, tmp_path):
    table = 100 * (1 + pd.concat([0 * returns[:1], returns])).cumprod()
    table.set_axis(pd.date_range("2020-01-01", periods=len(table), name="Date")).to_csv(
        tmp_path / "prices.csv"
    )
    return tmp_path / "prices.csv"
