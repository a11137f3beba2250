import base64
import io
import zipfile

import numpy as np
import pytest

from dashboards.work.case_upload import CaseUpload, OpenedCase
from dashboards.work.opening import Opening
from recon_core import InputError, Run, paper_case
from recon_core.results.runfile import run_to_bytes


def disc(radius):
    rows, columns = np.ogrid[:64, :64]
    saved = io.BytesIO()
    np.save(saved, np.hypot(rows - 32, columns - 30) < radius)
    return saved.getvalue()


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return saved.getvalue()


@pytest.fixture
def visitor(make_bench, until):
    workspace = make_bench()
    opening = Opening(workspace)

    def send(name, content):
        """What the upload comes to, or its error."""
        content = content.encode() if isinstance(content, str) else content
        data = base64.b64encode(content)
        opening.upload.receive({"name": name, "offset": 0, "size": len(content), "data": data})
        until(lambda: not workspace.jobs.active("upload"))
        opened = workspace.jobs.take("upload")
        if isinstance(opened, CaseUpload):
            opening.upload.waiting_case = opened
        elif isinstance(opened, OpenedCase):
            opening.use_case(opened)
        return opened or workspace.jobs.get("upload").error

    send.workspace, send.opening = workspace, opening
    return send


@pytest.mark.parametrize(
    "line",
    [
        "measurement = '{}'",
        "truth = '{}'",
        "repeat = '{}'",
        *(f"case = 'paper-15'\n{key} = '{{}}'" for key in ("organ", "guess", "mri", "sigma", "p")),
        "measurement = [{{x = 9, y = 9, a = 9, b = 9}}]\nearlier = [['{}', 5]]",
    ],
)
@pytest.mark.parametrize("absolute", [True, False])
def test_a_path_in_a_case_is_asked_for_though_the_server_has_it(
    visitor, tmp_path, monkeypatch, line, absolute
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "private.npy").write_bytes(disc(9))
    name = str(tmp_path / "private.npy") if absolute else "private.npy"
    assert visitor("a.toml", line.format(name)).missing == [name]
    assert not visitor.workspace.files
    with pytest.raises(InputError, match="toml needs"):
        visitor.opening.start_run()


def test_a_case_takes_its_files_as_they_come(visitor):
    case = 'measurement = "new/mask.npy"\nearlier = [["old/mask.npy", 30]]\nside = 750'
    assert "in this order" in visitor("a.toml", case).request
    assert "not a file of the case" in visitor("other.npy", disc(3))
    assert visitor("MASK.npy", disc(12)).missing == ["old/mask.npy"]
    visitor("mask.npy", disc(10))
    experiment = visitor.workspace.data.next_experiment()
    assert experiment.measurement.sum() > experiment.earlier[0].measurement.sum()
    assert (visitor.workspace.settings.days, experiment.numerics.side) == (30, 750)


def test_a_case_comes_with_its_files_in_one_archive(visitor):
    files = {"p/a.toml": 'measurement = "mask.npy"\ndays = 4', "p/mask.npy": disc(9)}
    assert visitor("p.zip", zipped(files)).name == "a.toml"
    assert visitor.workspace.files.sources == {"measurement": {"file": "mask.npy"}}
    assert "2 case files" in visitor("p.zip", zipped(files | {"b.toml": "days = 5"}))


def test_files_of_one_name_in_an_archive_are_not_guessed_at(visitor):
    case = 'measurement = "new/mask.npy"\nearlier = [["old/mask.npy", 30]]'
    files = {"a.toml": case, "new/mask.npy": disc(12), "old/mask.npy": disc(10)}
    assert visitor("p.zip", zipped(files)).missing == ["new/mask.npy", "old/mask.npy"]


def test_a_case_may_repeat_an_uploaded_run(visitor):
    visitor("a.toml", 'repeat = "run.npz"\nnoise = 0.05')
    visitor("run.npz", run_to_bytes(Run(paper_case("paper-90"))))
    settings = visitor.workspace.settings
    assert (settings.days, settings.noise_percent) == (90, 5)


def test_a_wrong_case_is_named_and_changes_nothing(visitor):
    before = visitor.workspace.data.experiment
    assert "a.toml: 'dayz' is not a key" in visitor("a.toml", "case = 'paper-15'\ndayz = 3")
    assert "a.toml: noise must be between" in visitor("a.toml", "case = 'paper-15'\nnoise = 3")
    assert visitor.workspace.data.experiment is before


def test_the_threshold_follows_the_data_unless_the_case_set_it(visitor):
    case = 'measurement = "example-lesion.nii.gz"\norgan = "example-gland.nii.gz"\ndays = 90\n'
    settings = visitor.workspace.settings
    visitor("a.toml", case + "doubling_days = 900")
    assert settings.sigma_l == 0.25
    settings.doubling_days = None
    assert settings.sigma_l == visitor.workspace.data.experiment.parameters.sigma_l == 0.4
    visitor("a.toml", case + "doubling_days = 900\npreset = 'aggressive'")
    settings.days = 80
    assert settings.sigma_l == visitor.workspace.data.experiment.parameters.sigma_l == 0.4
