"""The geography in force, and the home's own copy of it."""

import shutil
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

import pandas as pd

from nowcast_pipeline.ingest.geography import GeographyFiles, read_geography
from nowcast_pipeline.settings.schema import Settings
from nowcast_pipeline.store.home import Home, file_hash, fingerprint

PREFIXES = ("areas", "adjacency", "boundaries")
NAMES = ["area_name", "region_name"]


class GeographyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        entries = sorted(path.iterdir()) if path.is_dir() else []
        self._hashes = {
            entry.name: file_hash(entry)
            for entry in entries
            if entry.is_file() and entry.name.lower().startswith(PREFIXES)
        }
        self.key = fingerprint(self._hashes)

    @classmethod
    def of(cls, home: Home, settings: Settings) -> "GeographyFolder | None":
        """The user's folder or, where that has gone, the copy that the home kept."""
        if settings.geography is None:
            return None
        return cls(home.original_or_copy(settings.geography))

    @property
    def areas(self) -> pd.DataFrame:
        return _read(self.path, self.key, None).areas

    @property
    def contents(self) -> str:
        """A fingerprint of what results depend on, as it was read: not names, nor outlines."""
        tiers = [found for name, found in self._hashes.items() if "adjacency" in name.lower()]
        return fingerprint(_fingerprints(self.path, self.key)[0], tiers)

    @property
    def names(self) -> str:
        """A fingerprint of what it calls the areas and regions."""
        return _fingerprints(self.path, self.key)[1]

    def for_areas(self, codes: Collection[str]) -> GeographyFiles:
        """The tier that fits these areas best, with any others that they need from the rest."""
        areas = self.areas
        if "area_type" not in areas or areas["area_type"].isna().all():
            return _read(self.path, self.key, None)
        ranked_by = ["sum", "mean", "size"]
        fit = areas["area_code"].isin(codes).groupby(areas["area_type"]).agg(ranked_by)
        tier = fit.sort_values(ranked_by).index[-1]
        is_finest = tier == areas["area_type"].value_counts().idxmax()  # so it is read already
        files = _read(self.path, self.key, None if is_finest else tier)
        ours_first = areas.iloc[(areas["area_type"] != tier).argsort(kind="stable")]
        return GeographyFiles(
            ours_first.drop_duplicates("area_code"), files.adjacency, files.boundaries
        )

    def keep(self, home: Home) -> None:
        folder = f"raw/geography-{self.key}"
        for name in self._hashes:
            if not (home.path / folder / name).exists():
                with home.replacing(home.path / folder / name) as draft:
                    shutil.copyfile(self.path / name, draft)
        home.note_copy(self.path, folder)


@lru_cache(maxsize=4)
def _read(path: Path, key: str, tier: str | None) -> GeographyFiles:
    """`key` is there for the cache, which must not outlive a change to the files."""
    return read_geography(path, tier)


@lru_cache(maxsize=4)
def _fingerprints(path: Path, key: str) -> tuple[str, str]:
    """Of all but the names, and of the names."""
    files = _read(path, key, None)
    pairs = None if files.adjacency is None else files.adjacency.to_csv()
    facts = files.areas.drop(columns=NAMES, errors="ignore").to_csv()
    return fingerprint(facts, pairs), fingerprint(files.areas.filter(NAMES).to_csv())
