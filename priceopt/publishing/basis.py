"""What a region's prices rest on, as one Parquet file. With it a stored plan can be edited whatever the inputs become.

A row holds a product's shelf columns, its row of the demand's slopes and what the fit is unsure of. The rest is JSON in
the file's metadata.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from priceopt.errors import Notice
from priceopt.inputs.schemas import DECISIONS, GAPS
from priceopt.publishing.migration import migrated, migrated_state
from priceopt.publishing.parquet import with_schema
from priceopt.publishing.records import Document
from priceopt.results import Basis, RegionPlan, RegionSummary
from priceopt.settings import Settings
from priceopt.shelf import STATE, ShelfState
from priceopt.weeks import Week

_KEY = b"priceopt.basis"
_IN_PRICES = ("sku", "description", "category", "brand", "gtin", "family", "size", "unit", "size_text", "plu")
"""The shelf's columns that the price table repeats unchanged."""


class _Details(Document):
    gaps: dict[str, list[Any]]
    decisions: dict[str, list[Any]]
    notices: tuple[Notice, ...]
    track_record: dict[str, list[Any]] | None


def encode_basis(region: RegionPlan) -> bytes:
    """The demand's estimates are kept in single precision, which halves the file."""
    assert region.basis
    state, demand = region.basis.state, region.basis.demand
    starts = demand.slopes.indptr.astype(np.int32)
    columns = {name: state.shelf[name] for name in STATE.names if name not in _IN_PRICES}
    columns["slope_rows"] = pa.ListArray.from_arrays(starts, demand.slopes.indices.astype(np.int32))
    columns["slopes"] = pa.ListArray.from_arrays(starts, demand.slopes.data.astype(np.float32))
    for name, values in vars(demand.uncertainty).items() if demand.uncertainty else ():
        columns[f"uncertainty.{name}"] = pa.array(values.astype(np.float32) if values.dtype.kind == "f" else values)
    details = _Details(
        gaps=state.gaps.to_pydict(),
        decisions=state.decisions.to_pydict(),
        notices=region.notices,
        track_record=None if region.track_record is None else region.track_record.to_pydict(),
    )
    sink, table = pa.BufferOutputStream(), pa.table(columns, metadata={_KEY: json.dumps(details.model_dump())})
    pq.write_table(table.combine_chunks(), sink, compression="zstd", store_schema=True)
    return bytes(sink.getvalue())


def decode_region(data: bytes, summary: RegionSummary, prices: pa.Table, week: Week, settings: Settings) -> RegionPlan:
    # Not at the top, so that `priceopt check` does not wait for Numba and SciPy.
    from scipy.sparse import csr_array

    from priceopt.demand.checks.review import TRACK_RECORD
    from priceopt.demand.linear import Demand, Uncertainty

    table = pq.ParquetFile(pa.BufferReader(data)).read()
    details, size = _Details.model_validate(migrated(json.loads(table.schema.metadata[_KEY]))), len(table)
    for name in _IN_PRICES:
        table = table.append_column(name, prices[name])
    state = ShelfState(
        summary.region,
        week,
        settings,
        with_schema(migrated_state(table, prices, week), STATE),
        pa.table(details.gaps, schema=GAPS),
        decisions=pa.table(details.decisions, schema=DECISIONS),
    )
    rows, slopes = (table[name].combine_chunks() for name in ("slope_rows", "slopes"))
    unsure = {each.name: f"uncertainty.{each.name}" for each in fields(Uncertainty)}
    errors = {name: table[column].to_numpy() for name, column in unsure.items() if column in table.column_names}
    demand = Demand(
        source=summary.demand_source,  # type: ignore[arg-type]
        units=prices["units_before"].to_numpy(),
        slopes=csr_array(
            (np.asarray(slopes.values, float), np.array(rows.values), np.array(rows.offsets)), (size,) * 2
        ),
        elasticity=prices["elasticity"].to_numpy(),
        standard_error=prices["standard_error"].to_numpy(),
        evidence=tuple(prices["evidence"].to_pylist()),
        held=(None,) * size,
        for_season=prices["for_season"].to_numpy(),
        uncertainty=Uncertainty(**errors) if errors else None,
    )
    record = None if details.track_record is None else pa.table(details.track_record, schema=TRACK_RECORD)
    return RegionPlan(summary, prices, details.notices, record, Basis(state, demand))
