"""The model is a menu, and the rest of the page follows it."""

import re

from playwright.sync_api import expect

from recon_core import load_run
from recon_core.cli import main
from recon_core.exports import EXPORTS


def test_an_open_lesion_goes_back_as_a_density_from_its_mask_and_from_its_adc(visit, tmp_path):
    main(["example", "--out", str(tmp_path)])
    board = visit("max_iterations=8")
    board.upload(tmp_path / "example-lesion.nii.gz")
    board.press("Use this file")
    board.says("tumour", "k = 20")
    board.choose("Model", "Fisher–KPP")
    expect(board.page.locator("#tumour")).not_to_contain_text("k = 20")
    board.enter("Mask threshold", 0.3)
    board.link_has("model=fisher-kpp.*mask_threshold=0.3")
    board.reconstruct()
    board.says("verdict", re.compile(r"Seed.*\) mm peak"))
    board.page.locator("#verdict summary").click()
    board.says("verdict", "centre of mass")

    board.tab("Model")
    board.says("equations", "Density N")
    board.enter("ρ", 0.004)
    board.link_has("fisher_kpp_rho=0.004")
    board.enter("Mask threshold", "")
    board.upload(tmp_path / "example-mri.nii.gz")
    board.choose("Use it as", "An ADC map, which gives a mask's density")
    board.says("facts", "as an ADC map")
    board.press("Use this file")
    board.says("data", "+ ADC")
    board.press("Step")
    board.reaches("paused")
    board.tab("Save")
    board.says("command", re.compile("--adc example-mri.nii.gz"))
    experiment = load_run(board.download(EXPORTS["run"].title, tmp_path)).experiment
    assert experiment.parameters.rho == 0.004 and experiment.days == 365
