"""Fits as they are stored under `models/demand/WEEK/`: a Parquet file for each region, and one for the chain.

A region's file has a row for each product that it has sold. The chain's has the `Evidence` about every listed product.
Together they are all that pricing needs, and neither depends on the priced week's costs, prices or rules.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from priceopt.demand.checks.review import TRACK_RECORD, track_record
from priceopt.demand.groups import ratio
from priceopt.demand.history.moves import Publications
from priceopt.demand.history.offers import Offer
from priceopt.demand.history.rows import numbered_week, week_number
from priceopt.demand.history.seasons import coming_season
from priceopt.demand.model.feasts import calendar_version
from priceopt.demand.model.fitting import FittedRegion, fit_chain
from priceopt.demand.model.forecast import Fit
from priceopt.demand.model.grades import ending, grade
from priceopt.demand.model.nests import numbered_groups
from priceopt.demand.model.posterior import Evidence, Local
from priceopt.demand.model.regressors import NO_CATEGORY, PROMO, RIVALS
from priceopt.demand.model.tree import Likelihood
from priceopt.errors import InputError, Notice, StorageError
from priceopt.inputs import ControlPeriod, Products, Sales, read_control_stores
from priceopt.parallel import ParallelMap, serial_map
from priceopt.settings import Settings
from priceopt.storage import Root, checksum, safe_name
from priceopt.version import source_digest
from priceopt.weeks import Week

FORMAT_VERSION = 3
_VERSION_KEY, _NOTICES_KEY = b"priceopt.format_version", b"priceopt.findings"
_RECORD_KEY = b"priceopt.track_record"
_STALE_WEEKS = 4
_SUMMARIES = ("fitted", "fitted_error", "cost_gap", "scatter", "own_shock")
_NODES = ("category", "brand", "line")

# A region's file. The columns up to `units` are the same in every format. The elasticity is the one without margins.
MODEL = pa.schema(
    [
        ("sku", pa.string()),
        ("elasticity", pa.float64()),
        ("standard_error", pa.float64()),
        ("evidence", pa.string()),
        ("shortfall", pa.string()),  # Null where the evidence is enough.
        ("diversion", pa.float64()),  # The rise in its units when its rivals lose a share of the category's revenue.
        ("promo_lift", pa.float64()),  # What a promotion adds without a price cut: 0.2 is 20%.
        ("usual_price", pa.float64()),
        ("units", pa.float64()),  # In the model's week, at the usual prices without promotion, in all current stores.
        ("lowest_price", pa.float64()),
        ("highest_price", pa.float64()),
        ("category", pa.int64()),
        ("share", pa.float64()),
        ("shared_error", pa.float64()),  # The part of the standard error that the whole category has in common.
        ("diversion_error", pa.float64()),
        ("units_error", pa.float64()),
        ("nest", pa.int64()),
        ("share_factor", pa.float64()),  # `share` over its share of the category's revenue.
        *((f"local_{name}", pa.float64()) for name in Local._fields),
        ("ended", pa.string()),  # Why it no longer sells, or null. Its units and its grade are then those that it had.
        ("weeks", pa.int64()),  # On sale.
        ("coming_season", pa.list_(pa.float64())),  # See `seasons`. Null unless it is out of season.
    ]
)


@dataclass(frozen=True)
class ModelRef:
    """Where a region's fitted model is."""

    key: str
    """A digest of all that the fit depends on."""
    path: str
    notices: tuple[Notice, ...] = ()
    content: bytes | None = field(default=None, repr=False)
    """The file itself, where the root could not be written."""
    chain: "ModelRef | None" = None
    """Where the chain's evidence is."""
    track_record: pa.Table | None = field(default=None, repr=False)
    """Of the region's published weeks, if it has any. The fit reads all that this takes, so it makes it too."""


def fit_models(
    root: Root,
    week: Week,
    products: Products,
    sales: Sales,
    settings: Settings,
    regions: Sequence[str],
    parallel_map: ParallelMap = serial_map,
    refit: bool = False,
    *,
    controls: Sequence[ControlPeriod] | None = None,
    publications: Mapping[str, Publications] | None = None,
) -> dict[str, ModelRef]:
    """The regions' models for a week, fitted on earlier sales and on what was published before it, unless stored.

    Every region with sales takes part in a fit, so all are stored. The settings that bear on the reading of sales
    are in the sales' key. The key covers this module's source and all that it imports, so a fit by other code is never
    reused. Without `controls`, they are read from the root.
    """
    controls = read_control_stores(root, settings).periods if controls is None else controls
    controls = [period for period in controls if period.from_week < week]
    depends_on = [
        source_digest(__name__),
        str(week),
        sales.key,
        numbered_groups(products.table).to_pydict(),
        (settings.demand.country, calendar_version()),
        # Only the weeks that a pilot has already run bear on a fit.
        [[period.store, str(period.from_week), str(min(period.to_week, week))] for period in controls],
        sorted((region, each.key) for region, each in (publications or {}).items()),
    ]
    key = checksum(json.dumps(depends_on).encode())
    place = ModelRef(key, f"models/demand/{week}/evidence-{key[:20]}.parquet")
    chain = None if refit else _find(root, place)
    models = {region: _find(root, _locate(key, week, region)) for region in regions} if chain else {}
    if not chain or not all(models.values()):
        sources = {region: sales.region(region) for region in (*regions, *sales.regions)}
        store = partial(_store_region, root, week, key, controls)
        country = settings.demand.country
        models, found = fit_chain(sources, products.table, week, store, parallel_map, country, controls, publications)
        if found:
            chain = _store(root, replace(place, notices=found.notices()), _evidence_table(found.evidence))
    if lacking := [region for region in regions if models[region] is None]:
        advice = f"has no sales before {week}: add them under inputs/sales/, or supply a model under inputs/demand/"
        raise InputError(*(Notice("no sales", f"region {region!r} {advice}") for region in lacking))
    return {
        region: replace(model, chain=chain, notices=model.notices + chain.notices)
        for region in regions
        if chain and (model := models[region])
    }


def read_model(root: Root, model: ModelRef) -> pa.Table:
    """The file's table. A region's has the MODEL schema, or in an earlier format its first columns."""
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


def read_fit(root: Root, model: ModelRef) -> tuple[pa.Table, Evidence]:
    """The region's table and the chain's evidence."""
    table = read_model(root, model)
    if table.column_names != MODEL.names or not model.chain:
        raise StorageError(f"{model.path} was fitted by an earlier priceopt: run again to fit it anew")
    chain = read_model(root, model.chain)
    score, information = (np.asarray(chain[name].combine_chunks().flatten()) for name in ("score", "information"))
    size = len(score) // len(chain)
    return table, Evidence(
        chain["sku"],
        Likelihood(information.reshape(-1, size, size), score.reshape(-1, size)),
        np.array([chain[name] for name in _NODES]),
        **{name: np.asarray(chain[name]) for name in _SUMMARIES},
    )


def estimates(root: Root, model: ModelRef) -> pa.Table:
    """Each product's elasticity from the sales alone and the evidence for it, sorted by SKU."""
    table = read_model(root, model).replace_schema_metadata()
    columns = {name: table[name] for name in MODEL.names[: MODEL.names.index("units") + 1]}
    if "ended" in table.column_names:
        sells = table["ended"].is_null()
        columns["shortfall"] = pc.coalesce(table["ended"], table["shortfall"])
        columns["evidence"] = pc.if_else(sells, table["evidence"], "weak")
        columns["units"] = pc.if_else(sells, table["units"], 0.0)
    return pa.table(columns)


def tabulate(fit: Fit, week: Week) -> pa.Table:
    market, estimate, coefficients = fit.market, fit.estimate, fit.estimate.coefficients
    belief, usual = estimate.belief, market.usual[:, None]
    # Where shoppers pay a mix of prices, an ordinary week has some of it.
    ordinary = ~fit.history.offer.deal & (fit.history.exposure > 0)
    mix = ratio((fit.history.offer.discount * ordinary).sum(axis=1), ordinary.sum(axis=1))[:, None]
    forecast = fit.forecast(week_number(week), Offer(usual + mix, np.zeros_like(usual), usual))
    evidence, shortfall = grade(fit)
    ended = ending(fit.history)
    season = coming_season(fit.history, week_number(week))
    columns = {
        "sku": fit.history.skus,
        "elasticity": belief.elasticity,
        "standard_error": belief.standard_error,
        "evidence": evidence,
        "shortfall": pa.array(shortfall, mask=shortfall == ""),
        "diversion": coefficients[:, RIVALS] * (market.category != NO_CATEGORY),
        "promo_lift": pa.array(np.expm1(coefficients[:, PROMO]), mask=~fit.history.offer.promo.any(axis=1)),
        "usual_price": np.exp(market.usual),
        "units": forecast.rate[:, 0] * fit.history.current_exposure,
        "lowest_price": np.exp(market.lowest),
        "highest_price": np.exp(market.highest),
        "category": market.category,
        "share": market.share,
        "shared_error": np.hypot(belief.chain_error, belief.category_error),
        "diversion_error": estimate.diversion_error,
        "units_error": forecast.error,
        "nest": market.nest,
        "share_factor": np.broadcast_to(market.share_factor, market.share.shape),
        **{f"local_{name}": values for name, values in estimate.local._asdict().items()},
        "ended": pa.array(ended, mask=ended == ""),
        "weeks": np.count_nonzero(fit.history.exposure, axis=1),
        "coming_season": [None if np.isnan(each[0]) else each for each in season],
    }
    return pa.table(columns, schema=MODEL)


def _evidence_table(evidence: Evidence) -> pa.Table:
    columns = {"sku": evidence.skus, **dict(zip(_NODES, evidence.nodes, strict=True))}
    columns |= {name: getattr(evidence, name) for name in _SUMMARIES}
    for name, values in vars(evidence.likelihood).items():
        columns[name] = pa.FixedSizeListArray.from_arrays(values.ravel(), values[0].size)
    return pa.table(columns)


def _locate(chain_key: str, week: Week, region: str) -> ModelRef:
    key = checksum(f"{chain_key} {region}".encode())
    return ModelRef(key, f"models/demand/{week}/{safe_name(region)}-{key[:20]}.parquet")


def _find(root: Root, model: ModelRef) -> ModelRef | None:
    try:
        metadata = read_model(root, model).schema.metadata
    except StorageError:
        return None
    notices = tuple(Notice(**notice) for notice in json.loads(metadata[_NOTICES_KEY]))
    record = json.loads(metadata[_RECORD_KEY])
    return replace(model, notices=notices, track_record=record and pa.table(record, schema=TRACK_RECORD))


def _store_region(
    root: Root, week: Week, chain_key: str, controls: Sequence[ControlPeriod], fitted: FittedRegion
) -> ModelRef | None:
    if fitted.fit is None:
        return None
    model = replace(
        _locate(chain_key, week, fitted.region),
        notices=fitted.notices + _staleness(fitted.region, fitted.fit, week),
        track_record=track_record(fitted.published, fitted.sales, controls) if fitted.published else None,
    )
    return _store(root, model, tabulate(fitted.fit, week))


def _store(root: Root, model: ModelRef, table: pa.Table) -> ModelRef:
    metadata = {
        _VERSION_KEY: str(FORMAT_VERSION),
        _NOTICES_KEY: json.dumps([asdict(notice) for notice in model.notices]),
        _RECORD_KEY: json.dumps(model.track_record and model.track_record.to_pydict()),
    }
    table, file = table.replace_schema_metadata(metadata), pa.BufferOutputStream()
    # A dictionary shortens only the grades. Trying one on the other columns takes time.
    grades = ["evidence", "shortfall"]
    pq.write_table(table, file, use_dictionary=grades, write_statistics=False, write_page_checksum=True)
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
