import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import tensor_of, waves

import epidask
from epidask import plots
from epidask.bulletin import render
from epidask.models.registry import MODELS
from epidask.presentation.canvas import tree_of
from epidask.wording import with_interval

HOSTILE = "<img src=x onerror=alert(1)>"
NAMES = [HOSTILE, "東京都", r"$\frac{$", "</svg><script>", "empty"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("report")
    counts = waves(5, 60)
    counts[4] = 0
    tensor = tensor_of(counts, locations=NAMES).assign_coords(disease=["<b>麻しん</b>"])
    epidask.fit(tensor, folder / "fit.zarr", models=list(MODELS), client=client)
    epidask.backtest(tensor, folder / "backtest.zarr", every=9, client=client)
    epidask.group(folder / "fit.zarr", folder / "groups.zarr")
    return [folder / f"{name}.zarr" for name in ("fit", "backtest", "groups")]


def in_a_browser(page, folder):
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    command = ["chromium", "--headless", "--no-first-run", "--allow-file-access-from-files"]
    command += [f"--disable-{each}" for each in quiet] + (
        ["--no-sandbox"] if os.geteuid() == 0 else []
    )
    command += [f"--user-data-dir={folder / 'profile'}", "--dump-dom", page.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")


@needs_chromium
def test_the_page_answers_in_order_and_names_stay_text(stores, tmp_path):
    dom = in_a_browser(epidask.report(stores, tmp_path / "report.html"), tmp_path)
    order = ["7 days to 2020-04-29", ">Change<", ">Trend<", ">Alarms<", ">Next<", "By location"]
    order += ["History", "Doubtful data", "Appendix", "RMSE"]
    places = [dom.index(each) for each in order]
    assert places == sorted(places)
    assert "<title>&lt;b&gt;麻しん&lt;/b&gt;: cases in 5 locations, to 2020-04-29" in dom
    assert dom.count('class="chart"') == 5
    assert "all zero" in dom
    assert "東京都</text>" in dom
    assert dom.count("<script") == 1
    for markup in ("<img", "<b>", 'href="http'):
        assert markup not in dom


PHONE = """<iframe src="report.html" width="WIDTH" height="700"></iframe><script>
onload = () => {
  const page = frames[0].document, box = page.querySelector(".places");
  const names = () => [...box.querySelectorAll(".card:not([hidden]) h4")].map(h => h.textContent);
  const cut = [...page.querySelectorAll("td, .card, .answer, figure")].filter(
    each => each.getBoundingClientRect().right > page.documentElement.clientWidth);
  const caps = getComputedStyle(page.querySelector(".chart path")).strokeLinecap;
  const seen = {cut: cut.length, caps};
  box.querySelector("select").value = "change";
  box.querySelector("select").dispatchEvent(new Event("change"));
  seen.sorted = names();
  box.querySelector("input").value = "P017";
  box.querySelector("input").dispatchEvent(new Event("input"));
  document.body.textContent = JSON.stringify({...seen, filtered: names()});
};
</script>"""


@needs_chromium
@pytest.mark.parametrize("width", [360, 1280])
def test_nothing_is_cut_off_and_locations_sort_and_filter(client, tmp_path, width):
    counts = waves(20, 60)
    epidask.report(
        epidask.fit(tensor_of(counts, freq="7D"), client=client), tmp_path / "report.html"
    )
    (tmp_path / "phone.html").write_text(PHONE.replace("WIDTH", str(width)))
    seen = json.loads(re.search("<body>(.*})", in_a_browser(tmp_path / "phone.html", tmp_path))[1])
    assert (seen["cut"], seen["filtered"]) == (0, ["p017"])
    # A lone report is a line of no length, which shows only with round ends.
    assert seen["caps"] == "round"
    changes = counts[:, -1] / counts[:, -2]
    assert [changes[int(name[1:])] for name in seen["sorted"]] == sorted(changes)[::-1]


def test_a_location_s_name_does_as_well_as_its_code(client):
    tensor = tensor_of(waves(2, 40), locations=["17", "39"])
    tensor["location_name"] = ("location", ["Illinois", "Ohio"])
    result = epidask.fit(tensor, models="ensemble", client=client)
    for name in ("Ohio", "39"):
        assert plots.forecast_fans(result, location=name).axes[0].get_title("left") == "Ohio"


def test_plots_are_figures_of_the_data(fitted):
    figure = plots.fit(fitted, "disease_1", "location_0")
    reported = tree_of(fitted)["cases"][1, 0]
    assert isinstance(figure, Figure)
    assert [axes.get_yscale() for axes in figure.axes] == ["linear", "symlog"]
    assert figure.axes[0].lines[0].get_ydata()[0] == reported[0]
    assert len(plots.seasons(fitted).axes[0].lines) == 2
    with pytest.raises(epidask.EpidaskError, match="--model wave"):
        plots.wave(fitted)
    with pytest.raises(epidask.OptionError, match="needs `lat` and `lon`"):
        plots.parameter_map(fitted, "local_population")


def test_a_page_that_would_grow_too_large_says_what_it_left_out(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(render, "PLOT_BYTES", 1)
    text = epidask.report(fitted, tmp_path / "report.html").read_text()
    assert text.count("This season over earlier ones") == 1
    assert "More plots would make this page too large" in text


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((146, 82, 153), "146 (82 to 153)"),
        ((0.5234, 0.4111, 0.6612), "0.52 (0.41 to 0.66)"),
        ((12_346, 12_339, 19_000), "12,346 (12,339 to 19,000)"),
        ((0, 0, 1234), "0 (0 to 1,200)"),
    ],
)
def test_rounding_does_not_move_a_value_onto_an_end(numbers, text):
    assert with_interval(*numbers) == text


def test_the_atlas_has_dates_and_maps_of_each_location_s_own_value(client, tmp_path):
    lat, lon = [10, 20, 30, 40, np.nan], [178, 179, -179, -178, np.nan]
    tensor = epidask.simulate(diseases=2, locations=5, steps=260, seed=1)
    placed = tensor.assign_coords(lat=("location", lat), lon=("location", lon))
    result = epidask.fit(placed, models="funnel", client=client)
    dots = plots.parameter_map(result, "local_population", "disease_1").axes[0].collections[1]
    np.testing.assert_array_equal(dots.get_offsets(), np.c_[[178, 179, 181, 182], lat[:4]])
    np.testing.assert_array_equal(dots.get_array(), result["funnel/local_population"][1, :4])
    page = epidask.report(result, tmp_path / "page.html").read_text()
    assert page.count("FUNNEL&#39;s N, by location") == 2
    assert page.count("peak, by location") == 2
    peak = np.datetime64("2000-12-31") + int(result["funnel/season_peak"][0])
    assert f">{peak.item().day} {peak.item():%b} <small>" in page
    with pytest.raises(epidask.OptionError, match="Did you mean 'local_population'"):
        plots.parameter_map(result, "local_populaton")
