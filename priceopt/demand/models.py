"""Fitted models as they are stored under `models/`: a Parquet file for each region and week."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from priceopt.demand.feasts import calendar_version
from priceopt.demand.fitting import FittedRegion, fit_chain
from priceopt.demand.forecast import Fit
from priceopt.demand.model_table import MODEL, tabulate
from priceopt.demand.nests import with_nests
from priceopt.demand.rows import numbered_week
from priceopt.errors import InputError, Notice, StorageError
from priceopt.inputs import Products, Sales, read_control_stores
from priceopt.parallel import ParallelMap, serial_map
from priceopt.settings import Settings
from priceopt.storage import Root, checksum, safe_name
from priceopt.version import source_digest
from priceopt.weeks import Week

FORMAT_VERSION = 2
_VERSION_KEY, _NOTICES_KEY = b"priceopt.format_version", b"priceopt.findings"
_STALE_WEEKS = 4
_REPETITIVE = ["evidence", "shortfall", "model_error", "tested", "recent_fit.list.element"]
"""The columns that a dictionary shortens. Trying one on the others only takes time."""


@dataclass(frozen=True)
class ModelRef:
    """Where a region's fitted model is."""

    key: str
    """A digest of all that the fit depends on."""
    path: str
    notices: tuple[Notice, ...] = ()
    content: bytes | None = field(default=None, repr=False)
    """The file itself, where the root could not be written."""


def fit_models(
    root: Root,
    week: Week,
    products: Products,
    sales: Sales,
    settings: Settings,
    regions: Sequence[str],
    parallel_map: ParallelMap = serial_map,
    refit: bool = False,
) -> dict[str, ModelRef]:
    """The regions' models for a week, fitted on earlier sales unless they are stored.

    Every region with sales takes part in a fit, so all are stored. The settings that bear on the reading of sales
    are in the sales' key. The key covers this module's source and all that it imports, so
    a fit by other code is never reused.
    """
    listed = with_nests(products.table).to_pydict()
    calendar = settings.demand.country, calendar_version()
    controls = [period for period in read_control_stores(root, settings).periods if period.from_week < week]
    # Only the weeks that a pilot has already run bear on a fit.
    spans = [[period.store, str(period.from_week), str(min(period.to_week, week))] for period in controls]
    chain_key = checksum(json.dumps([source_digest(__name__), str(week), sales.key, listed, calendar, spans]).encode())
    models: dict[str, ModelRef | None] = {}
    for region in () if refit else regions:
        if not (found := _find(root, _locate(chain_key, week, region))):
            break
        models[region] = found
    if models.keys() != set(regions):
        sources = {region: sales.region(region) for region in (*regions, *sales.regions)}
        store = partial(_store, root, week, chain_key)
        models = fit_chain(sources, products.table, week, store, parallel_map, settings.demand.country, controls)
    if lacking := [region for region in regions if models[region] is None]:
        advice = f"has no sales before {week}: add them under inputs/sales/, or supply a model under inputs/demand/"
        raise InputError(*(Notice("no sales", f"region {region!r} {advice}") for region in lacking))
    return {region: model for region in regions if (model := models[region])}


def read_model(root: Root, model: ModelRef) -> pa.Table:
    """The model's table, with the MODEL schema; in format 1, its first columns."""
    try:
        file = pa.BufferReader(model.content or root.read(model.path))
        table = pq.ParquetFile(file, page_checksum_verification=True).read()
        version = int(table.schema.metadata[_VERSION_KEY])
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{model.path} is missing or damaged: run again to fit it anew") from error
    if version > FORMAT_VERSION:
        advice = f"has format {version}, and this priceopt reads up to {FORMAT_VERSION}: upgrade priceopt"
        raise InputError(Notice("newer format", advice, file=model.path))
    return table


def estimates(root: Root, model: ModelRef) -> pa.Table:
    """Each product's elasticity and the evidence for it, sorted by SKU."""
    return read_model(root, model).select(MODEL.names[: MODEL.names.index("units") + 1]).replace_schema_metadata()


def _locate(chain_key: str, week: Week, region: str) -> ModelRef:
    key = checksum(f"{chain_key} {region}".encode())
    return ModelRef(key, f"models/demand/{week}/{safe_name(region)}-{key[:20]}.parquet")


def _find(root: Root, model: ModelRef) -> ModelRef | None:
    try:
        notices = json.loads(read_model(root, model).schema.metadata[_NOTICES_KEY])
    except StorageError:
        return None
    return replace(model, notices=tuple(Notice(**notice) for notice in notices))


def _store(root: Root, week: Week, chain_key: str, fitted: FittedRegion) -> ModelRef | None:
    if fitted.fit is None:
        return None
    notices = fitted.notices + _staleness(fitted.region, fitted.fit, week)
    model = replace(_locate(chain_key, week, fitted.region), notices=notices)
    metadata = {_VERSION_KEY: str(FORMAT_VERSION), _NOTICES_KEY: json.dumps([asdict(notice) for notice in notices])}
    file = pa.BufferOutputStream()
    table = tabulate(fitted.fit, week).replace_schema_metadata(metadata)
    pq.write_table(table, file, use_dictionary=_REPETITIVE, write_statistics=False, write_page_checksum=True)
    content = file.getvalue().to_pybytes()
    try:
        root.write(model.path, content)
    except StorageError:
        return replace(model, content=content)
    return model


def _staleness(region: str, fit: Fit, week: Week) -> tuple[Notice, ...]:
    last = numbered_week(fit.history.first_week + fit.history.weeks - 1)
    if last + _STALE_WEEKS >= week:
        return ()
    message = f"the sales of region {region!r} end in {last}, long before {week}: add the weeks between"
    return (Notice("old sales", message, "doubt"),)
