"""axe-core finds nothing serious on any tab, in either theme."""

from axe_playwright_python.sync_playwright import Axe

from dashboards.views import VIEWS
from tests.browser.driver import mask_file

# A course of doses and a schedule, so that their timeline and their forecasts are there too.
SMALL = (
    "side=1200&tumour=e600_600_230_190_0&days=4&noise_percent=10"
    "&treatment=cytotoxic_20_1_1_2&what_if_1=cytotoxic_20_s1_0_1"
)
READY = {
    "guess": ("guess_score", "suggestion"),
    "time": ("what_if", "Schedule 1"),
    "compare": ("compare_table", "Present"),
    "save": ("command", "hindcast"),
}


def serious_faults(board, part="html", **options):
    options = {"resultTypes": ["violations"], **options}
    found = Axe().run(board.page, part, options).response["violations"]
    return [
        f"{fault['id']}: {node['html'][:150]} {node['failureSummary'][-150:]}"
        for fault in found
        if fault["impact"] in ("serious", "critical")
        for node in fault["nodes"]
    ]


def in_both_themes(board, part):
    """A theme changes only the colours."""
    faults = serious_faults(board, part)
    board.page.evaluate("document.documentElement.dataset.theme = 'dark'")
    faults += serious_faults(board, part, runOnly=["color-contrast", "link-in-text-block"])
    board.page.evaluate("document.documentElement.dataset.theme = 'light'")
    return faults


def test_no_tab_has_a_serious_fault_in_either_theme(visit, tmp_path):
    board = visit(SMALL)
    board.reconstruct()
    board.page.locator("aside summary").click()
    board.page.locator("#verdict summary").click()
    board.field("Seed").wait_for()
    faults = in_both_themes(board, "html")
    board.page.locator("#verdict summary").click()
    for view, title in list(VIEWS.items())[1:]:
        board.tab(title)
        if view in READY:
            board.says(*READY[view])
        board.page.locator(f"#view-{view} [class*=for-]").first.wait_for(state="attached")
        faults += in_both_themes(board, f"#view-{view}")
    board.upload(mask_file(tmp_path))
    board.button("Use this file").wait_for()
    faults += in_both_themes(board, "main")

    # The check can fail.
    board.page.evaluate("document.querySelector('#link').textContent = ''")
    assert serious_faults(board, "header")[0].startswith("button-name")
    assert not faults, "\n".join(dict.fromkeys(faults))
