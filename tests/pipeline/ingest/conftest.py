from dataclasses import replace

import pytest

from nowcast_pipeline.ingest.feed import infer, read_file
from nowcast_pipeline.ingest.findings import Findings
from nowcast_pipeline.ingest.listing import find_files
from nowcast_pipeline.ingest.options import InputOptions


@pytest.fixture(scope="session")
def read_feed():
    """The readings of a file or folder, as a run makes them."""

    def read_feed(path, areas=None, **settings):
        files = find_files(path).files
        found = Findings()
        options = infer(files, InputOptions(**settings), areas, found)
        readings = [read_file(file, options, areas) for file in files]
        return [
            replace(r, notes=(*r.notes, *found.notes), warnings=(*r.warnings, *found.warnings))
            for r in readings
        ]

    return read_feed


@pytest.fixture
def read(tmp_path, read_feed):
    """The reading of a file that holds some text, bytes or a frame."""

    def read(content, name="2021-03-20.csv", **settings):
        if hasattr(content, "to_csv"):
            content = content.to_csv(index=False)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_feed(path, **settings)[0]

    return read
