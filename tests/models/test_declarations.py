"""A model is added by its declaration alone."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import tensor_of, waves

import epidask
from epidask.cli import summaries
from epidask.engine.batch import Batch, region_of
from epidask.engine.declaration import Model, Plot
from epidask.model_options import Option
from epidask.models.registry import MODELS
from epidask.store.schema import DL, Variable


def peaks(spec, disease, locations, group):
    counts = spec.series(disease, locations).target
    batch = Batch(group, region_of(disease, locations), len(counts))
    batch.fill(lambda row: {"peak": counts[row].max() * spec.options["boost"]})
    batch.write()


def draw(tree, disease):
    figure = Figure()
    figure.subplots().set_title(f"{tree['toy/peak'].sel(disease=disease).size} toy peaks")
    return figure


TOY = Model(
    "toy",
    [Variable("peak", DL, "largest count", "count")],
    lambda spec, disease: spec.batch_tasks("toy", "fit", disease, peaks),
    options=[Option("boost", int, 1, "A factor.", lambda given: given > 0, "a number above 0")],
    features=lambda fit: {"peak": fit["peak"]},
    finding=lambda fit: f"the highest peak is {fit['peak'].max():.0f}",
    plots=[Plot("A toy plot.", draw)],
)


def test_a_declaration_is_all_that_a_model_needs(client, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(MODELS, "toy", TOY)
    counts = waves(5, 60)
    said = f"the highest peak is {2 * counts[:, :50].max():.0f}"
    result = epidask.fit(
        tensor_of(counts[:, :50]), models=["toy", "epicast"], boost=2, client=client
    )
    result = epidask.update(result, tensor_of(counts), client=client)
    np.testing.assert_array_equal(result["toy/peak"][0], 2 * counts[:, :50].max(axis=1))
    page = epidask.report(result, tmp_path / "r.html").read_text()
    assert said.capitalize() in page
    assert "5 toy peaks" in page
    summaries.result(result, tmp_path)
    assert said in capsys.readouterr().out
    assert said in epidask.findings_table(result).text.values
    assert "flu: peak" in epidask.group(result, clusters=2).feature.values
    assert "peak" in pd.read_csv(epidask.collect(result, tmp_path / "p.csv")).variable.values
    with pytest.raises(epidask.OptionError, match=r"--boost is -1\. Give a number above 0"):
        epidask.fit(tensor_of(counts), models="toy", boost=-1)


def test_an_option_of_a_model_that_is_not_run_gives_a_warning(client):
    with pytest.warns(epidask.EpidaskWarning, match="--population has no effect"):
        epidask.fit(tensor_of(waves(1, 30)), models="epicast", population=1e6, client=client)


def test_a_search_for_a_stored_name_finds_the_code_that_works_it_out():
    """The ends of an interval are found by the name of their value."""
    shown = ("declaration", "schema", "findings", "plots", "atlas")
    files = Path(epidask.__file__).parent.rglob("*.py")
    words = {
        word
        for file in files
        if file.stem not in shown
        for word in re.findall(r"\w+", file.read_text())
    }
    names = {each.name for model in MODELS.values() for each in model.variables}
    assert {re.sub("_(lower|upper)$", "", name) for name in names} - words == set()
