from urllib.parse import parse_qsl

import pytest

from dashboards.describing import settings_of
from dashboards.lessons import LESSONS
from dashboards.links import from_query, to_query
from dashboards.settings import NO_SHAPE, Settings
from dashboards.work.case import run_of
from recon_core.inverse.paper_cases import random_tumour
from recon_core.model.shapes import Polygon, Shape

UNUSUAL = {
    "tumour": random_tumour(3),
    "guess": Shape((Polygon(((1, 2), (300.5, 2), (1e-7, 400))),)),
    "lambda_": 700.25,
    "other_truth": True,
    "true_K_rho": 1 / 70,
    "discrepancy": False,
    "noise_percent": 7,
    "elements": 128,
    "seed": 2**53,
    "fixed_step": 1e-25,
}


@pytest.mark.parametrize(
    "values", [{}, UNUSUAL, {"tumour": NO_SHAPE}, *(each.runs[-1] for each in LESSONS.values())]
)
def test_a_link_holds_exactly_the_settings_that_were_changed(values):
    query = dict(parse_qsl(to_query(Settings(**values))))
    assert from_query(Settings(), query) == (values, [])


def test_settings_are_recovered_from_their_experiment():
    settings = Settings(**UNUSUAL)
    assert to_query(Settings(**settings_of(run_of(settings).experiment))) == to_query(settings)


def test_a_doubling_time_allows_a_longer_time():
    query = {"days": "3000", "doubling_days": "900"}
    assert from_query(Settings(), query) == ({"days": 3000, "doubling_days": 900}, [])


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("days", "1001"),
        ("days", "nan"),
        ("days", "soon"),
        ("elements", "4096"),
        ("elements", "64.5"),
        ("elements", "inf"),
        ("max_iterations", "1e9"),
        ("members", "5000"),
        ("method", "magic"),
        ("inverse_crime", "perhaps"),
        ("lambda", "-1"),
        ("tumour", ""),
        ("tumour", "e1_2_3"),
        ("tumour", "e1_2_3_4_5_inf_0_0"),
        ("guess", "p1_2_3_4_5"),
    ],
)
def test_a_bad_value_is_named_and_the_rest_is_kept(key, text):
    values, (refusal,) = from_query(Settings(), {key: text, "seed": "3", "unknown": "x"})
    assert values == {"seed": 3} and key in refusal
