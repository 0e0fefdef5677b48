import shlex

import pytest

from ratelaw.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line))
        return ended.value.code or 0, *capsys.readouterr()

    invoke("example sbml")
    return invoke
