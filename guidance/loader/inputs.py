"""The files that a survey file names."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from guidance.config.survey_config import SurveyConfig
from guidance.loader.seeds import read_seeds
from guidance.sensing.conditioning.diurnal import BaseStation, NoRecordsYet
from guidance.site.boundary import Site
from guidance.site.frame import read_crs
from guidance.site.readings import Readings, read_readings
from guidance.site.records import read_covariates
from guidance.site.table.columns import Parsers, Table
from guidance.site.table.usable import without_strays_beyond
from guidance.site.tables import read_placed, read_points
from guidance.targets.seeds import Seed
from guidance.util.arrays import Floats
from guidance.util.errors import InputError


class InputFiles:
    """Reads each file when it is first needed. Anything here raises InputError if its file cannot be used."""

    def __init__(self, config: SurveyConfig, site: Site | None = None) -> None:
        """`site` is the boundary, if it has been read already."""
        self._config = config
        if site is not None:
            self.site = site

    @cached_property
    def site(self) -> Site:
        """The boundary and its keep-outs."""
        section = self._config.site
        try:
            crs = None if section.crs is None else read_crs(section.crs)
        except ValueError as error:
            raise InputError(f"{self._config.path}: [site] crs: {error}") from error
        return Site.read(section.boundary, crs, section.outline, section.keep_outs, section.columns)

    @cached_property
    def priorities(self) -> Floats | None:
        """Rows of x, y, weight from the table that `weights` in [site] names."""
        path = self._config.site.weights
        if path is None:
            return None
        rows = self.read_table(path, "weight")
        _, _, weights = rows.T
        if not len(rows) or weights.min() < 0:
            raise InputError(f"{path}: needs at least one row, and no weight below zero")
        return rows

    def read_table(
        self, path: Path, *columns: str, optional: Sequence[str] = (), parsers: Parsers | None = None
    ) -> Floats:
        """Rows of x, y and the named columns, read with the survey file's coordinate system and column names."""
        spellings = self._config.site.columns
        return read_points(path, self.site.frame, *columns, optional=optional, parsers=parsers, spellings=spellings)

    def read_readings(self, path: Path, column: str, second_column: str | None = None) -> Readings:
        """A table of readings, read likewise. A stray far off the site would spoil their fit, so it is left out."""
        spellings = self._config.site.columns

        def read(*columns: str, optional: Sequence[str], parsers: Parsers) -> Table:
            table = read_placed(
                path, self.site.frame, *columns, optional=optional, parsers=parsers, spellings=spellings
            )
            return without_strays_beyond(table, self.site.area.buffer(self.site.side_m))

        settings = self._config.targets
        return read_readings(read, column, second_column, settings.height_column if settings.height_from else None)

    def read_seeds(self) -> list[Seed]:
        """The known objects that `seeds` in [targets] lists."""
        path = self._config.targets.seeds
        return [] if path is None else read_seeds(path, self.site.frame, self._config.site.columns)

    def read_covariates(self) -> Floats | None:
        """Rows of x, y and each covariate; None if the survey file names none."""
        section = self._config.site
        if section.covariates is None:
            return None
        return read_covariates(section.covariates, self.read_table, section.covariate_columns)

    def read_base_station(self) -> BaseStation | None:
        """The base station's records as its file holds them now; None if the survey file names none."""
        conditioning = self._config.conditioning
        if conditioning.base_station is None:
            return None
        return BaseStation.read(conditioning.base_station, conditioning.base_level_nt, self._config.site.columns)

    def read_base_station_if_ready(self) -> BaseStation | None:
        """The same, but None also while the file is missing or has no record."""
        try:
            return self.read_base_station()
        except NoRecordsYet:
            return None
