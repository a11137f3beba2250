"""Our own parsers, fed with damaged input. Either it reads, or the error is one for the user."""

import json
import re
from contextlib import suppress
from urllib.parse import parse_qsl

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import recon_core as hindcast
from dashboards.links import from_query, to_query
from dashboards.settings import Settings
from recon_core import InputError, Selection
from recon_core.scans.dates import days_before
from recon_core.studies.validation.cohort import read_cohort
from tests.dashboards.test_links import UNUSUAL
from tests.scans.clinic import Scanner, plan
from tests.scans.drawings import blob, npy_file
from tests.scans.formats.test_outlines import FILES

EXAMPLES = 80
fuzzed = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
TOKENS = [
    *(b"", b"0", b"-1", b"1e999", b"nan", b"inf", b"99999999999", b"0.5", b"1e-300", b"true"),
    *(b"null", b"[]", b"{}", b'""', b'"', b",", b";", b"\n", b"\0", b"\xff", b"=", b"%", b"&"),
    *("٣".encode(), "²".encode(), b"2024-02-30", b"[[1]]", b"9" * 400),
]
MASK = blob(12, 14).view(np.uint8)
SEEDS = {
    "MetaImage": (
        b"NDims = 2\nDimSize = 14 12\nElementSpacing = 0.1 0.1\nOffset = 1 2\n"
        b"TransformMatrix = 1 0 0 1\nElementNumberOfChannels = 1\nHeaderSize = 0\n"
        b"ElementType = MET_UCHAR\nElementDataFile = LOCAL\n" + MASK.tobytes()
    ),
    "spreadsheet": ("Mask;of;May\n" + "\n".join(";".join(map(str, row)) for row in MASK)).encode(),
    "structure set": plan(Lesion=Scanner(decimals=1).circles([0, 3], 5)),
    "SEG": Scanner(size=16).segmentation(
        [(1, z, Scanner(size=16).disc(2, (4, 4))) for z in (0, 3)]
    ),
    **{name: FILES[name] for name in ("ImageJ", "QuPath", "labelme", "COCO", "COCO's runs")},
}
CASE = b"""measurement = "mask.npy"
days = 400
pixel_size = 0.1
noise = 0.1
date = 2024-03-13
serum_psa = [[4.0, 100], [5.0, 0]]
guess = [{x = 1500, y = 1500, a = 100, b = 120, angle = 0}]
[set]
K_rho = 0.015
[[earlier]]
file = "mask.npy"
when = "2023-03-13"
"""
COHORT = (
    b"subject,file,date,label\nA,a.png,2021-03-01,1\nA,b.png,20220301,1\nB,c.png,3 May 2020,2\n"
)


@st.composite
def damaged(draw, content):
    """With a few of its words or numbers replaced, and perhaps cut short."""
    parts = re.split(rb"([\w.+-]+)", content)
    # The start is a header, which decides the most.
    places = st.integers(0, min(len(parts) - 1, 120)) | st.integers(0, len(parts) - 1)
    for place in draw(st.lists(places, min_size=1, max_size=3)):
        parts[place] = draw(st.sampled_from(TOKENS) | st.binary(max_size=4))
    whole = b"".join(parts)
    return whole[: draw(st.sampled_from([None] * 5) | st.integers(0, len(whole)))]


@pytest.mark.parametrize("kind", SEEDS)
def test_files(kind):
    assert hindcast.describe(hindcast.read_scan(SEEDS[kind]))["voxels"] > 0

    @fuzzed
    @given(damaged(SEEDS[kind]))
    def check(content):
        with suppress(InputError):
            found = hindcast.describe(hindcast.read_scan(content), Selection(label="all"))
            assert json.loads(json.dumps(found, allow_nan=False))["voxels"] > 0

    check()


@settings(fuzzed, max_examples=5 * EXAMPLES)
@given(
    st.sampled_from([b"2023-03-14T09:30:00+01:00", b"14 March 2023", b"20230314093000.5", b"365 d"])
    .flatmap(damaged)
    .map(lambda text: text.decode(errors="replace"))
    | st.text("0123456789./- :TZ+e", max_size=24),
    st.sampled_from([None, "2024-03-13", "9999"]),
)
def test_dates(when, last):
    with suppress(InputError):
        assert 0 <= days_before(when, last) < np.inf


@fuzzed
@given(damaged(to_query(Settings(**UNUSUAL)).encode().replace(b"_", b" ")))
def test_links(query):
    given = dict(parse_qsl(query.decode(errors="replace").replace(" ", "_")))
    values, refusals = from_query(Settings(), given)
    assert len(values) + len(refusals) <= len(given)
    again = dict(parse_qsl(to_query(Settings(**values))))
    assert from_query(Settings(), again)[1] == []


def test_cases_and_cohorts(tmp_path):
    (tmp_path / "mask.npy").write_bytes(npy_file(np.pad(MASK, 4)))
    case, cohort = tmp_path / "case.toml", tmp_path / "cohort.csv"
    case.write_bytes(CASE)
    assert hindcast.open_case(case).experiment.earlier

    @fuzzed
    @given(damaged(CASE), damaged(COHORT))
    def check(case_text, cohort_text):
        case.write_bytes(case_text)
        cohort.write_bytes(cohort_text)
        with suppress(InputError):
            assert hindcast.open_case(case).experiment.days > 0
        with suppress(InputError):
            for subject in read_cohort(cohort):
                assert np.isfinite([scan.day for scan in subject.scans()]).all()

    check()
