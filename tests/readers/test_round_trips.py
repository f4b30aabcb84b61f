"""A random tensor, written in a random layout and dialect, reads back the same."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from epiweeks import Week

from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.read import read_files

SPELLINGS = {
    "D": [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%Y%m%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%Y-%m-%dT18:00:00Z",
        "%Y/%m/%d",
    ],
    "W-SAT": ["%Y-%m-%d", lambda day: Week.fromdate(day).cdcformat()],
    "W-SUN": ["%G-W%V", "%GW%V"],
    "MS": ["%Y-%m", "%b %Y", "%Y-%m-%d"],
}
PLACES = {
    "utf-8": ["01", "NA", "São Tomé, Sul"],
    "cp1252": ["Córdoba", "Zürich"],
    "cp932": ["北海道", "東京都"],
}


def table_of(cube, times, places, layout):
    index = pd.MultiIndex.from_product(
        [["measles", "mumps"], places, times], names=["Disease", "Region", "Date"]
    )
    cases = pd.Series(cube.ravel(), index, name="Cases").astype("Int64")
    if layout == "long":
        return cases.reset_index()
    wide = cases.unstack(layout)
    return wide.reset_index()


def write(table, folder, rng, encoding):
    container = rng.choice(["csv", "csv", "gz", "zip", "xlsx", "xls", "parquet"])
    path = folder / f"counts.{container}"
    if container == "parquet":
        table.to_parquet(path)
    elif container == "xlsx":
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            pd.DataFrame({"About": ["Provisional figures"]}).to_excel(
                book, sheet_name="Notes", index=False
            )
            table.to_excel(book, sheet_name="Data", index=False, startrow=2)
    elif container == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Data")
        for row, cells in enumerate([table.columns, *table.itertuples(index=False)]):
            for column, cell in enumerate(cells):
                sheet.write(
                    row,
                    column,
                    None if pd.isna(cell) else cell if isinstance(cell, str) else int(cell),
                )
        book.save(path)
    else:
        separator = rng.choice([",", ";", "\t", "|"])
        if rng.random() < 0.5:
            mark = "." if separator == ";" else ","
            table = table.astype(object).map(
                lambda x: f"{x:,}".replace(",", mark) if isinstance(x, int) else x
            )
        text = table.to_csv(
            index=False, sep=separator, na_rep=rng.choice(["", "NA", "-"]), lineterminator="\n"
        )
        text = (
            rng.choice(["", "Weekly report\n\n", "# exported\n"])
            + text
            + rng.choice(["", "\nSource: ministry\n"])
        )
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"]) if encoding == "utf-8" else encoding
        raw = text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(encoding)
        if container == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("README.txt", "About these counts")
                archive.writestr("data/counts.csv", raw)
        else:
            path.write_bytes(gzip.compress(raw) if container == "gz" else raw)
    return path


@pytest.mark.parametrize("seed", range(120))
def test_round_trip(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frequency = rng.choice(list(SPELLINGS))
    encoding = rng.choice(list(PLACES))
    days = pd.date_range("2020-11-20", periods=24, freq=frequency)
    places = PLACES[encoding]
    spelling = SPELLINGS[frequency][rng.integers(len(SPELLINGS[frequency]))]
    times = [
        day.strftime(spelling) if isinstance(spelling, str) else spelling(day.date())
        for day in days
    ]
    cube = rng.integers(0, 3000, (2, len(places), days.size)).astype(float)
    cumulative = rng.random() < 0.3
    cube = cube.cumsum(axis=-1) if cumulative else cube
    cube[rng.random(cube.shape) < 0.05] = np.nan
    table = table_of(cube, times, places, ["long", "Date", "Region", "Disease"][seed % 4])
    tensor = read_files(
        [write(table.sample(frac=1, random_state=seed), tmp_path, rng, encoding)],
        ReadOptions(),
        Notes(),
    )
    np.testing.assert_array_equal(tensor.time, days)
    np.testing.assert_array_equal(tensor.cases.sel(location=places), cube)
    assert tensor.cases.counts == ("cumulative" if cumulative else "new")
