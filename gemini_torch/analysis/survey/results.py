"""A survey's table, and its summary by region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch_geometric.data import Data

from gemini_torch.analysis.survey.scoring import Outcomes, Settings
from gemini_torch.analysis.survey.tiling import Tiling

Columns = dict[str, np.ndarray]
MIN_EDGES = 20  # with fewer on a side, a zone's score mostly reflects their number


@dataclass(frozen=True)
class Survey:
    """The result of :func:`survey_network`.

    Attributes:
        table: by column, one row for each zone and threshold; see docs/survey.md.
        settings: the zone size, thresholds and null model that were used.
        faces: for each axis, the coordinates of the walls between zones.
        resumed: how many zones an earlier run had finished.
    """

    table: Columns
    settings: Settings
    faces: list[np.ndarray]
    resumed: int

    @property
    def zones(self) -> int:
        return len(self.table["zone"]) // len(self.settings.thresholds)

    @property
    def failures(self) -> dict[int, str]:
        """The cause, for each zone that failed."""
        failed = self.table["status"] == "failed"
        causes = zip(self.table["zone"][failed], self.table["cause"][failed], strict=True)
        return {int(zone): cause for zone, cause in causes}

    def at(self, threshold: float) -> Columns:
        """The rows of one threshold: one for each zone."""
        if threshold not in self.settings.thresholds:
            raise ValueError(f"threshold must be in {self.settings.thresholds}, got {threshold}")
        rows = self.table["threshold"] == threshold
        return {name: column[rows] for name, column in self.table.items()}

    def medians(self, column: str, min_edges: int = 0) -> list[float]:
        """Give each threshold's median over the zones with ``min_edges`` or more on each side."""
        zones = map(self.at, self.settings.thresholds)
        return [median(rows[column][well_filled(rows, min_edges)]) for rows in zones]

    def by_region(self, min_edges: int = 0) -> dict[str, list[Any]]:
        """Summarise the scored zones as a table, with a row for each threshold and region.

        Regions with the most zones come first. Zones with no region have the region ``""``.
        Zones with fewer than ``min_edges`` on a side of the threshold are left out.
        """
        names = ["threshold", "region", "zones", "edges_median"]
        names += ["score_q25", "score_median", "score_q75", "centrality_median"]
        optional = {"z_median": "unbalance_score_z", "global_median": "global_unbalance"}
        optional = {name: column for name, column in optional.items() if column in self.table}
        rows = []
        for threshold in self.settings.thresholds:
            zones = self.at(threshold)
            scored = well_filled(zones, min_edges)
            regions, counts = np.unique(zones["region"][scored], return_counts=True)
            for index in np.argsort(-counts, kind="stable"):
                own = scored & (zones["region"] == regions[index])
                row = [threshold, regions[index], int(counts[index]), median(zones["edges"][own])]
                row += np.quantile(zones["unbalance_score"][own], [0.25, 0.5, 0.75]).tolist()
                row.append(median(zones["centrality_mean"][own]))
                rows.append(row + [median(zones[column][own]) for column in optional.values()])
        return {
            name: [row[index] for row in rows] for index, name in enumerate([*names, *optional])
        }


def well_filled(rows: Columns, min_edges: int) -> np.ndarray:
    """Which rows have a score, and at least so many edges on each side of the threshold."""
    return (rows["status"] == "ok") & (
        np.minimum(rows["high_edges"], rows["low_edges"]) >= min_edges
    )


def median(values: np.ndarray) -> float:
    """Take the median of the values that are defined, or give NaN if none is."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def build_table(
    data: Data, values: np.ndarray, tiling: Tiling, settings: Settings, outcomes: Outcomes
) -> Columns:
    """Counts and regions come from the network, so a zone that failed has them too."""
    zones, repeats = len(tiling), len(settings.thresholds)
    table = {name: each.repeat(repeats) for name, each in _describe_zones(data, tiling).items()}
    high = np.stack(
        [tiling.count_edges(values > value) for value in settings.thresholds], 1
    ).ravel()
    low = table["edges"] - high
    table |= {
        "threshold": np.tile(settings.thresholds, zones),
        "high_edges": high,
        "low_edges": low,
    }

    numbers = np.full((len(settings.columns), zones, repeats), np.nan)
    causes = np.full(zones, "", object)
    for zone, outcome in outcomes.items():
        if isinstance(outcome, str):
            causes[zone] = outcome
        else:
            lacking = [None] * repeats  # a zone may have been saved with fewer columns
            numbers[:, zone] = np.array([outcome.get(n, lacking) for n in settings.columns], float)
    table |= zip(settings.columns, numbers.reshape(len(numbers), -1), strict=True)
    if settings.null_model:
        seeds = [settings.zone_seed(cell) for cell in tiling.cells]
        table["null_seed"] = np.repeat(seeds, repeats)
    causes = causes.repeat(repeats)
    status = np.select([causes != "", high * low == 0], ["failed", "one-sided"], "ok")
    return table | {"status": status.astype(object), "cause": causes}


def _describe_zones(data: Data, tiling: Tiling) -> Columns:
    columns = {"zone": np.arange(len(tiling))} | dict(zip("ijk", tiling.cells.T, strict=True))
    for axis, (low, high) in zip("xyz", tiling.boxes.T, strict=True):
        columns |= {f"{axis}_min": low, f"{axis}_max": high}
    nodes = tiling.count_nodes()
    region, count = np.full(len(tiling), -1), np.zeros(len(tiling))
    if "node_region" in data and "region_names" in data:
        region, count = tiling.commonest(data.node_region.cpu().numpy())
    names = np.array([*data.get("region_names", []), ""], object)
    columns |= {"nodes": nodes, "edges": tiling.edge_counts}
    return columns | {"region": names[region], "region_share": count / nodes}
