import json
import shlex
from typing import NamedTuple

import numpy as np
import pytest

from recon_core.cli import main
from recon_core.model.shapes import Ellipse, Shape


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def hindcast(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder that holds tumour.npy, made for --side 750."""
    monkeypatch.chdir(tmp_path)
    np.save("tumour.npy", Shape((Ellipse(340, 400, 110, 140, 20),)).picture(64, 750))

    def call(line):
        return Outcome(main(shlex.split(line)), *capsys.readouterr())

    return call
