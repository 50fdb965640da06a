"""A run: one plan, stored for good under `runs/WEEK/RUN/`."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from priceopt.errors import InputError, Notice, StorageError
from priceopt.publishing.basis import decode_region
from priceopt.publishing.changes import changes_table, rounded_csv
from priceopt.publishing.packed import File, PackedRegion, decode_prices, pack
from priceopt.publishing.parquet import encode_table, read_checked
from priceopt.publishing.records import Manifest, Revision, RunContext
from priceopt.publishing.revisions import revision_path
from priceopt.report import LivePrice, Stamp, render_report, stamped
from priceopt.report.wording import count
from priceopt.results import PRICES, Plan, changed, first_prices
from priceopt.settings import Settings
from priceopt.storage import Root, checksum, safe_name
from priceopt.version import build
from priceopt.weeks import Week

PRICE_COLUMNS = ["sku", "old_price", "new_price", "origin"]
_RUN_DIGITS = 12
_PILOT = "pilot.json"
_REPORT = "report.html"
_UPLOADS = 8
"""At once, to S3."""


@dataclass(frozen=True)
class StoredPrices:
    """Where one region's PRICES table lies. Small enough to hand to a worker."""

    week: Week
    path: str
    checksum: str
    coverage: float = 1.0
    """The share of the region's sales that its units and amounts count. The rest was in control stores."""
    uplift_sources: tuple[float, ...] = ()
    """From costs passed on, a dearer basket and better prices. Empty before release 1.2."""

    @classmethod
    def of(cls, manifest: Manifest, region: str) -> "StoredPrices":
        name = _region_file("prices", region)
        path = run_path(manifest.week, manifest.run, name)
        summary = manifest.regions[region]
        sources = summary.from_costs, summary.from_dearer_basket, summary.from_better_prices
        known = tuple(each for each in sources if each is not None)
        return cls(Week.parse(manifest.week), path, manifest.outputs[name], summary.coverage, known)

    def read(self, root: Root, columns: Sequence[str] = PRICES.names) -> pa.Table:
        return decode_prices(read_checked(root, self.path, self.checksum), columns)

    def read_what_is_left(self, root: Root, columns: Sequence[str]) -> pa.Table:
        """No rows if the table is lost. For looking back, where the region's ShelfHistory reports the loss."""
        try:
            return self.read(root, columns)
        except StorageError:
            return PRICES.empty_table().select(columns)


def run_path(week: Week | str, run: str, name: str) -> str:
    return f"runs/{week}/{run}/{name}"


def manifest_path(week: Week | str, run: str) -> str:
    return run_path(week, run, "manifest.json")


def report_path(week: Week | str, run: str) -> str:
    return run_path(week, run, _REPORT)


def store_run(root: Root, plan: Plan, context: RunContext) -> Manifest:
    """Store a plan without publishing it. A run is named by its contents, so storing it again writes nothing."""
    files = _files(plan)
    outputs = {name: file.checksum for name, file in files.items()}
    settings = plan.settings.model_dump(mode="json")
    identity = json.dumps([outputs, settings, context.model_dump(), build()], sort_keys=True)
    run = checksum(identity.encode())[:_RUN_DIGITS]
    if not root.exists(manifest_path(plan.week, run)):
        # The page names its run, so the run is named by the page without that.
        files[_REPORT] = File.of(stamped(files[_REPORT].read(), _stored_stamp(root, plan, run, context)))
        outputs[_REPORT] = files[_REPORT].checksum
        with ThreadPoolExecutor(1 if root.is_local else _UPLOADS) as pool:
            paths = [run_path(plan.week, run, name) for name in files]
            list(pool.map(partial(_store_file, root), paths, files.values()))
        manifest = Manifest(
            **dict(context),
            run=run,
            week=str(plan.week),
            created_at=datetime.now(UTC),
            priceopt=build(),
            currency=plan.settings.money,
            settings=settings,
            outputs=outputs,
            regions={region.summary.region: region.summary for region in plan.regions},
            chain_gap=plan.chain_gap,
            warnings=tuple(notice for notice in plan.all_notices if not notice.stops_run),
        )
        # Last, so that a run with a manifest is whole. If a twin got there first, its manifest is as good.
        root.create(manifest_path(plan.week, run), manifest.encode())
    return read_manifest(root, plan.week, run)


def _store_file(root: Root, path: str, file: File) -> None:
    if not root.create(path, file.read()):
        raise StorageError(f"{root.url(path)} is damaged: delete it and run again")


def read_manifest(root: Root, week: Week | str, run: str) -> Manifest:
    if re.fullmatch(f"[0-9a-f]{{{_RUN_DIGITS}}}", run) and root.exists(manifest_path(week, run)):
        return Manifest.read(root, manifest_path(week, run))
    known = ", ".join(root.names(f"runs/{week}")) or "none"
    raise InputError(Notice("unknown run", f"{week} has no run {run!r}. Its runs are: {known}"))


def stored_runs(root: Root, week: Week) -> list[Manifest]:
    """Oldest first. One that was cut short has no manifest, and is left out."""
    whole = [run for run in root.names(f"runs/{week}") if root.exists(manifest_path(week, run))]
    return sorted((read_manifest(root, week, run) for run in whole), key=lambda manifest: manifest.created_at)


def read_report(root: Root, manifest: Manifest) -> bytes:
    return read_checked(root, report_path(manifest.week, manifest.run), manifest.outputs[_REPORT])


def read_plan(root: Root, manifest: Manifest) -> Plan:
    """A stored run as it was planned, less the doubts that were about no single region."""
    from priceopt.publishing.stored_pilot import StoredPilot  # Here, so that `priceopt check` needs no Numba.

    settings = Settings.model_validate(manifest.settings)
    regions = tuple(read_region(root, manifest, region, settings) for region in manifest.regions)
    regional = {notice for region in regions for notice in region.notices}
    notices = tuple(notice for notice in manifest.warnings if notice not in regional)
    path = run_path(manifest.week, manifest.run, _PILOT)
    pilot = StoredPilot.read(root, path).reading if _PILOT in manifest.outputs else None
    return Plan(Week.parse(manifest.week), settings, regions, notices, manifest.chain_gap, pilot=pilot)


def read_region(root: Root, manifest: Manifest, region: str, settings: Settings) -> PackedRegion:
    """Its tables stay in the root until they are asked for."""
    if _region_file("basis", region) not in manifest.outputs:
        advice = f"run {manifest.run} was stored by an earlier priceopt without its rules: run {manifest.week} again"
        raise InputError(Notice("run cannot be edited", advice))
    files, stored = dict[str, File](), StoredPrices.of(manifest, region)
    for folder in ("prices", "basis"):
        digest = manifest.outputs[name := _region_file(folder, region)]
        files[folder] = File(digest, partial(read_checked, root, run_path(manifest.week, manifest.run, name), digest))
    plan = decode_region(files["basis"].read(), manifest.regions[region], stored.read(root), stored.week, settings)
    return PackedRegion(plan, files, stored.week, settings)


def live_manifests(root: Root, revision: Revision) -> dict[str, Manifest]:
    """The manifest behind each region of a revision, leaving out regions at the baseline."""
    manifests: dict[str, Manifest] = {}
    for entry in revision.regions.values():
        if entry.run and entry.manifest and entry.run not in manifests:
            read_checked(root, manifest_path(revision.week, entry.run), entry.manifest)
            manifests[entry.run] = read_manifest(root, revision.week, entry.run)
    return {region: manifests[entry.run] for region, entry in revision.regions.items() if entry.run}


def published_prices(root: Root, revision: Revision) -> Mapping[str, StoredPrices]:
    return {region: StoredPrices.of(manifest, region) for region, manifest in live_manifests(root, revision).items()}


def against_live(root: Root, revision: Revision, prices: Iterable[tuple[str, pa.Table]], whole_chain: bool) -> Stamp:
    """The prices that a revision has changed, and the tags that lead from them to these regions' PRICES tables."""
    stored = published_prices(root, revision)
    live: dict[str, list[LivePrice]] = {}
    tags: dict[str, int] = {}
    steps = []
    dropped = ((region, PRICES.empty_table()) for region in stored if whole_chain and region not in live)
    for region, planned in chain(prices, dropped):
        before = stored[region].read_what_is_left(root, PRICE_COLUMNS) if region in stored else PRICES.empty_table()
        shown = _by_sku(changed(before), "new_price")
        wanted = _by_sku(changed(planned), "new_price")
        baseline = _by_sku(planned.filter(pc.field("sku").isin(pa.array([*shown, *wanted], pa.string()))), "old_price")
        baseline |= dict.fromkeys(first_prices(planned)["sku"].to_pylist(), 0)
        live[region] = [LivePrice(sku, baseline[sku], price) for sku, price in shown.items() if sku in baseline]
        now = baseline | {each.sku: each.live for each in live[region]}
        moves = [(now[sku], new) for sku, new in (baseline | wanted).items() if new != now[sku]]
        steps += [new - old for old, new in moves if old]
        tags[region] = len(moves) + len(shown.keys() - baseline.keys())  # A product that has left the plan goes back.
    rises = count(sum(step > 0 for step in steps), "rise")
    cuts = count(sum(step < 0 for step in steps), "cut")
    sentence = (
        f"Against the prices of revision {revision.number} it makes {rises} and {cuts}, which are ticked. "
        "The figures below count from the baseline."
    )
    return Stamp(sentences=[sentence], live=live, tags=tags)


def _by_sku(prices: pa.Table, column: str) -> dict[str, int]:
    return dict(zip(prices["sku"].to_pylist(), prices[column].to_pylist(), strict=True))


def _stored_stamp(root: Root, plan: Plan, run: str, context: RunContext) -> Stamp:
    """From facts that never change, so that a second try after a crash stores the same bytes."""
    stamp = Stamp()
    if context.based_on:
        with suppress(StorageError):
            revision = Revision.read(root, revision_path(plan.week, context.based_on))
            stamp = against_live(root, revision, plan.prices.items(), context.whole_chain)
    advice = "To see whether it is live, waiting or replaced by now, fetch it with priceopt report."
    return replace(stamp, run=run, label="Stored copy", sentences=[advice, *stamp.sentences])


def _files(plan: Plan) -> dict[str, File]:
    from priceopt.publishing.stored_pilot import StoredPilot  # Here, so that `priceopt check` needs no Numba.

    regions = tuple(pack(region, plan.week, plan.settings) for region in plan.regions)
    plan = replace(plan, regions=regions)  # The report is then the same however the plan was held.
    changes = changes_table(plan.prices, plan.week, plan.settings.money)
    return {
        **{_region_file(folder, each.summary.region): file for each in regions for folder, file in each.files.items()},
        "changes.parquet": File.of(encode_table(changes)),
        "changes.csv": File.of(rounded_csv(changes).encode()),
        **({_PILOT: File.of(StoredPilot(reading=plan.pilot).encode())} if plan.pilot else {}),
        _REPORT: File.of(render_report(plan).encode()),
    }


def _region_file(folder: str, region: str) -> str:
    # The checksum keeps `north` and `North` apart on a file system that ignores case.
    return f"{folder}/{safe_name(region)}.{checksum(region.encode())[:6]}.parquet"
