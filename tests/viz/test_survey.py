import dataclasses

import numpy as np
import pytest

from gemini_torch.analysis.survey import survey_network
from gemini_torch.networks import vessel_network
from gemini_torch.reports.survey_page import write_survey_report
from gemini_torch.viz.survey_maps import projection_figure, slice_figure


@pytest.fixture(scope="module")
def survey():
    data = vessel_network(700, regions=2)
    data.region_names = ["<b>x", r"$\y$"]
    return survey_network(data, [2.0], zone_size=(45, 70, 70), null_model="Rad", samples=2)


def test_maps_put_each_zone_at_its_place(survey):
    zones = survey.at(2.0)
    layers = slice_figure(survey, 2.0).data
    for i, j, k, score in zip(*(zones[name] for name in [*"ijk", "unbalance_score"]), strict=True):
        assert layers[k].z[j, i] == pytest.approx(score)
    assert list(layers[0].x[:-1]) == sorted(set(zones["x_min"]))
    along_y = projection_figure(survey, 2.0).axes[1].collections[0].get_array()
    line = (zones["i"] == 2) & (zones["k"] == 1)
    mean = np.average(zones["unbalance_score"][line], weights=zones["edges"][line])
    assert along_y[1, 2] == pytest.approx(mean)


def test_the_report_keeps_names_as_text(survey, tmp_path):
    write_survey_report(survey, tmp_path / "report.html", "<i>brain", min_edges=5)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in "Survey of &lt;i&gt;brain", "<td>&lt;b&gt;x</td>", "Against Rad", "Extreme zones":
        assert text in page
    assert "&lt;b&gt;x" in str(slice_figure(survey, 2.0).data[0].text)


def test_a_survey_in_which_all_failed_still_has_a_report(survey, tmp_path):
    failed = {"status": "failed", "cause": "a < b", "unbalance_score": np.nan}
    table = survey.table | {name: np.full(survey.zones, value) for name, value in failed.items()}
    write_survey_report(dataclasses.replace(survey, table=table), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<td>a &lt; b</td>") == survey.zones


def test_zones_with_few_edges_on_a_side_are_grey(survey, tmp_path):
    zones = survey.at(2.0)
    smaller = np.minimum(zones["high_edges"], zones["low_edges"])
    least = int(np.median(smaller)) + 1
    layers = slice_figure(survey, 2.0, min_edges=least).data
    grey = [np.isnan(layers[k].z[j, i]) for i, j, k in zip(*map(zones.get, "ijk"), strict=True)]
    assert grey == (smaller < least).tolist() and not all(grey)
    assert sum(survey.by_region(least)["zones"]) == grey.count(False)
    write_survey_report(survey, tmp_path / "report.html", min_edges=10**6)
    assert "maps leave them out" in (tmp_path / "report.html").read_text(encoding="utf-8")
