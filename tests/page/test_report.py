import os
import shutil
import subprocess

import pytest
from matplotlib.figure import Figure
from support import tensor_of, waves

import epidask
from epidask import plots
from epidask.catalog.registry import MODELS
from epidask.page import render

HOSTILE = "<img src=x onerror=alert(1)>"
NAMES = [HOSTILE, "東京都", r"$\frac{$", "</svg><script>", "empty"]


@pytest.fixture(scope="module")
def stores(tmp_path_factory, client):
    folder, counts = tmp_path_factory.mktemp("report"), waves(5, 60)
    counts[4] = 0
    tensor = tensor_of(counts, locations=NAMES).assign_coords(disease=["<b>麻しん</b>"])
    epidask.fit(tensor, folder / "fit.zarr", models=list(MODELS), client=client)
    epidask.backtest(tensor, folder / "backtest.zarr", every=9, client=client)
    epidask.group(folder / "fit.zarr", folder / "groups.zarr")
    return [folder / f"{name}.zarr" for name in ("fit", "backtest", "groups")]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_in_a_browser(stores, tmp_path):
    page = epidask.report(stores, tmp_path / "report.html")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [
        "chromium",
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, *quiet, *as_root, "--dump-dom", page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert dom.count("<figure>") == dom.count("<svg") == 9
    assert dom.index("Findings") < dom.index("all zero") < dom.index("<svg")
    assert "東京都</text>" in dom
    assert "&lt;b&gt;麻しん" in dom
    for markup in ("<img", "<script", "<b>", 'href="http'):
        assert markup not in dom


def test_plots_are_figures_of_the_data(fitted):
    figure = plots.fit(fitted, "disease_1", "location_0")
    reported = epidask.plots.canvas.tree_of(fitted)["cases"][1, 0]
    assert isinstance(figure, Figure)
    assert [axes.get_yscale() for axes in figure.axes] == ["linear", "symlog"]
    assert figure.axes[0].lines[0].get_ydata()[0] == reported[0]
    assert len(plots.seasons(fitted).axes[0].lines) == 2
    with pytest.raises(epidask.EpidaskError, match="--model wave"):
        plots.wave(fitted)


def test_a_page_that_would_grow_too_large_says_what_it_left_out(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(render, "PLOT_BYTES", 1)
    text = epidask.report(fitted, tmp_path / "report.html").read_text()
    assert text.count("<details") == 1
    assert "with the fewest cases have no plots" in text
