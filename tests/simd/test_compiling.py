import shutil

from recon_core.simd import compiling

KERNELS = "recon_core.solver.tuned.step_kernel"


def test_a_kernels_digest_follows_every_file_that_its_module_imports(tmp_path, monkeypatch):
    package = tmp_path / "recon_core"
    shutil.copytree(compiling._ROOT / "recon_core", package, ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(compiling, "_ROOT", tmp_path)

    def changes_digest(name, text="# edited\n"):
        before = compiling._digest.__wrapped__(KERNELS)
        with (package / name).open("a", encoding="utf-8") as file:
            file.write(text)
        return compiling._digest.__wrapped__(KERNELS) != before

    for name in (
        "simd/lanes.py",
        "solver/tuned/pointwise.py",
        "solver/axis.py",
        "solver/tuned/kernels.py",
    ):
        assert changes_digest(name)
    assert not changes_digest("cli/serve.py")
    assert not changes_digest("solver/new.py")
    assert changes_digest("solver/axis.py", "from recon_core.solver import new\n")
    assert changes_digest("solver/new.py")
