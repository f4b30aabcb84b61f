import pandas as pd
import pytest

import epidask


@pytest.fixture
def read(tmp_path):
    """Ingests tables: DataFrames, bytes, or text in which ' / ' ends a line."""

    def read(*tables, **options):
        paths = [tmp_path / f"file{index}.csv" for index in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            text = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
            path.write_bytes(
                text if isinstance(text, bytes) else text.replace(" / ", "\n").encode()
            )
        return epidask.ingest(paths, tmp_path / "t.zarr", **options).load()

    return read
