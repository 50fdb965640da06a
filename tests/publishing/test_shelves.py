"""A feed is the difference between what a store was last sent and what it should have."""

import pytest

from priceopt.inputs import read_settings
from priceopt.publishing import OvertakenError, audit, history, preview, read_manifest, require_live
from priceopt_flows.release import approve_run, release, restore
from tests.commands import call
from tests.planning.test_first_prices import launch
from tests.publishing.tills import killed_after
from tests.shop import (
    SIZES,
    WEEK,
    consume,
    everywhere,
    live_prices,
    planned,
    run,
    sent,
    stamps,
    write,
    write_baseline,
    write_costs,
    write_next_week,
    write_settings,
    write_shop,
)

DROP = '[feeds.csv]\ndrop = "labels"'


def write_stores(root, **regions):
    write(root, "inputs/stores.csv", "store,region", [f"{store},{region}" for store, region in regions.items()])


def publish(root, week=WEEK):
    """The tags that go out if the week is run, and approved whatever stops it."""
    approve_run(root, week, run(root, week=week, dry_run=True).run)
    return consume(root, "feeds")


@pytest.mark.parametrize("has_stores", [True, False])
def test_a_region_that_is_renamed_in_its_week_gets_no_tags_and_can_be_rolled_back(folder_root, has_stores):
    root = write_shop(folder_root)
    if has_stores:
        write_stores(root, N="North", S="South")
    publish(root)
    root.delete("inputs/demand/North")
    write_baseline(root, regions=("Nord", "South"))
    if has_stores:
        write_stores(root, N="Nord", S="South")
    assert (publish(root), require_live(root, WEEK).tags) == ([], 0)
    assert {region for region, _ in live_prices(root)} == {"Nord", "South"}
    restore(root, WEEK, 1, ())
    assert (consume(root, "feeds"), live_prices(root)) == ([], everywhere(A="2.20", B="2.20"))
    restore(root, WEEK, 0, ["North"])
    assert consume(root, "feeds") == sent(4, ["N" if has_stores else "North"], A="2.00", B="2.00")
    assert audit(root, WEEK)[1] == []


def test_a_store_that_moves_or_was_away_gets_the_prices_of_its_region(folder_root):
    root = write_shop(folder_root, "[regions.South]\nmax_changes = 0")
    write_stores(root, N="North", M="South", R="North", S="South")
    publish(root)
    for weeks, stores, expected in [
        (1, {}, sent(1, ["N", "M"], C="2.20", D="2.20") + sent(1, ["M"], A="2.20", B="2.20")),
        (2, {"R": "North"}, sent(1, ["R"], C="2.20", D="2.20")),
    ]:
        write_next_week(root, WEEK + weeks)
        write_stores(root, N="North", M="North", S="South", **stores)
        assert publish(root, WEEK + weeks) == sorted(expected)


def test_a_product_that_was_not_listed_when_a_store_moved_gets_its_tag_on_its_return(folder_root):
    root = write_shop(folder_root, max_changes=0)
    for weeks, region, price, expected in [
        (0, "South", None, []),
        (1, "North", None, []),
        (2, "North", None, []),
        (3, "North", "2.50", sent(1, ["M"], D="2.50")),
        (4, "North", "2.50", []),
    ]:
        write_stores(root, N="North", M=region, S="South")
        write_baseline(root, WEEK + weeks, D=price)
        write_costs(root, WEEK + weeks)
        assert publish(root, WEEK + weeks) == expected


def test_a_control_store_that_has_moved_stays_one_through_a_rollback(folder_root):
    root = write_shop(folder_root)
    write(root, "inputs/control_stores.csv", "store,from_week,to_week", [f"C,{WEEK},{WEEK}"])
    write_stores(root, N="North", C="North", S="South")
    publish(root)
    write_stores(root, N="North", C="South", S="South")
    write_settings(root, max_changes=3)
    publish(root)
    restore(root, WEEK, 1, ())
    assert consume(root, "feeds") == sent(3, ["N", "S"], C="2.00")


def test_a_change_by_hand_needs_no_tag_and_outlives_a_rollback(folder_root):
    root = write_shop(folder_root)
    publish(root)
    write_baseline(root, D="2.15")
    assert publish(root) == []
    restore(root, WEEK, 1, ())
    write_next_week(root, WEEK + 1, prices={"A": "2.21", "D": "2.20"})
    write_settings(root, max_changes=0)
    assert publish(root, WEEK + 1) == []


def test_a_product_with_a_new_sku_is_not_sent_back_to_its_old_price(folder_root):
    root = write_shop(folder_root, max_changes=1)
    write(root, "inputs/products.csv", "sku,gtin", ["A,4000000000006", "B,", "C,", "D,"])
    publish(root)
    for file in root.files("inputs"):
        root.write(file.path, root.read(file.path).replace(b"A,", b"0A,"))
    assert publish(root) == sent(2, **{"0A": "2.20"})
    restore(root, WEEK, 0, ())
    assert consume(root, "feeds") == sent(3, **{"0A": "2.00"})


def test_a_first_price_reaches_every_store_once_is_corrected_and_is_not_taken_back(folder_root):
    root = launch(
        folder_root, '[feeds.csv]\ncolumns = ["revision", "region", "store", "sku", "price", "previous_price"]'
    )
    write_stores(root, N="North", C="North", S="South")
    write(root, "inputs/control_stores.csv", "store,from_week,to_week", [f"C,{WEEK},{WEEK}"])
    run(root)
    assert all(root.read(file.path).rstrip().endswith(b",N,2.42,") for file in root.files("feeds"))
    assert consume(root, "feeds") == sent(1, ["C", "N", "S"], N="2.42")
    write_costs(root, N=0.4)
    assert "cannot be taken off" not in run(root).message
    assert consume(root, "feeds") == sent(2, ["C", "N", "S"], N="2.00")
    assert "cannot be taken off the shelf, so these stay: N." in restore(root, WEEK, 0, ()).message
    run(root)
    assert (len(history(root, WEEK)), consume(root, "feeds")) == (4, [])


def test_a_first_price_that_is_withheld_gets_no_tag_even_in_a_store_that_moves(folder_root):
    root = launch(folder_root)
    write_stores(root, N="North", M="South", S="South")
    approve_run(root, WEEK, run(root, dry_run=True).run, "region,sku,price\nSouth,N,")
    assert consume(root, "feeds") == sent(1, ["N"], N="2.42")
    write_stores(root, N="North", M="South", New="South", S="South")
    write_costs(root, N=0.4)
    told = approve_run(root, WEEK, run(root, dry_run=True).run, "region,sku,price\nNorth,N,").message
    assert (consume(root, "feeds"), "these stay: N." in told) == ([], True)

    write_baseline(root, WEEK + 1)
    write_costs(root, WEEK + 1, N=0.5)
    write_stores(root, N="South", M="North", S="South")
    approve_run(root, WEEK + 1, run(root, week=WEEK + 1, dry_run=True).run, "region,sku,price\nNorth,N,")
    assert consume(root, "feeds") == sent(1, ["N", "S"], N="2.42")


def test_a_week_far_ahead_stops_nothing_once_it_is_rolled_back(folder_root):
    root, ahead = write_shop(folder_root, DROP), WEEK + 53
    run(root)
    write_next_week(root, WEEK + 1)
    write_baseline(root, ahead, A="2.20", B="2.20")
    write_costs(root, ahead)
    run(root, week=ahead)
    assert f"If {ahead} was published by mistake, roll it back" in run(root, week=WEEK + 1).message
    restore(root, ahead, 0, ())
    consume(root, "labels")
    assignment, plan = planned(root, week=WEEK + 1)
    assert release(assignment, plan).state == "Published"
    assert not [notice for notice in plan.all_notices if str(ahead) in notice.message]
    assert consume(root, "labels") == sent(1, C="2.20", D="2.20")


def test_tags_that_may_not_have_arrived_and_were_given_up_go_with_the_next_feed(folder_root, till):
    with killed_after(2):
        call("deliver", folder_root.location)
    till.take()
    till.purge()
    call("deliver", folder_root.location, "--week", WEEK, "--skip")
    run(write_next_week(folder_root, WEEK + 1), week=WEEK + 1)
    till.take()
    stores = {store for _, store, _, _ in till.taken}
    assert {tag[1:] for tag in till.taken} == {(store, sku, "2.20") for store in stores for sku in SIZES}
    assert (len(stores), len(till.taken)) == (6, 6 * 4 + 2)  # One store had its file, and gets those two tags again.


def test_a_run_says_that_tags_are_undelivered_rather_than_that_its_baseline_is_stale(folder_root, till):
    write_baseline(folder_root, WEEK + 1)
    write_costs(folder_root, WEEK + 1)
    said = "".join(vars(call("check", folder_root.location, "--week", WEEK + 1, status=2)).values())
    assert f"because the tags of {WEEK} have not all reached the csv drop: run `priceopt deliver" in said
    assert "stale baseline" not in said
    call("deliver", folder_root.location)
    assert {each.kind for each in planned(folder_root, week=WEEK + 1)[1].stopping(False)} == {"stale baseline"}


def test_the_preview_has_the_live_prices_and_the_tags_that_then_go_out(folder_root):
    root = write_shop(folder_root)
    write_stores(root, N="North", M="North", S="South")
    publish(root)
    write_costs(root, B=0.1, C=0.6)
    write_stores(root, N="North", M="North", New="North", S="South")
    stored = read_manifest(root, WEEK, run(root, dry_run=True).run)
    before = stamps(root, "")
    north, south = preview(root, stored, read_settings(root).feeds)
    assert stamps(root, "") == before
    assert north.live.to_pydict() == {"sku": list(SIZES), "live_price": [220, 220, 200, 200]}
    assert [(each.tags, sum(row["stores"] for row in each.rows())) for each in (north, south)] == [(3, 6), (2, 2)]
    approve_run(root, WEEK, stored.run)
    batches = (*north.batches, *south.batches)
    tags = [(store, tag) for batch in batches for store in batch.stores for tag in batch.tags.to_pylist()]
    assert consume(root, "feeds") == sorted((2, store, tag["sku"], f"{tag['price'] / 100:.2f}") for store, tag in tags)
    assert require_live(root, WEEK).tags == north.tags + south.tags


def test_regions_are_approved_side_by_side(folder_root):
    root = write_shop(folder_root)
    north, south, whole = (run(root, regions, dry_run=True).run for regions in (["North"], ["South"], ()))
    write_costs(root, B=0.1)
    other_north = run(root, ["North"], dry_run=True).run
    approve_run(root, WEEK, north)
    approve_run(root, WEEK, south, "sku,price\nC,2.10", by="Buyer")
    assert live_prices(root) == everywhere(A="2.20", B="2.20") | {("South", "C"): "2.10"}
    assert "by Buyer" in call("history", root.location, "--week", WEEK).out
    for overtaken in (whole, other_north):
        with pytest.raises(OvertakenError):
            approve_run(root, WEEK, overtaken)


@pytest.mark.parametrize("shared", ["budget", "store"])
def test_regions_that_share_a_budget_or_a_store_are_not(folder_root, shared):
    root = write_shop(folder_root, "[chain]\nmax_changes = 2" * (shared == "budget"))
    write_stores(root, N="North", M="South", S="South")
    south = run(root, ["South"], dry_run=True).run
    write_stores(root, N="North", M="North" if shared == "store" else "South", S="South")
    run(root, ["North"])
    with pytest.raises(OvertakenError):
        approve_run(root, WEEK, south)
