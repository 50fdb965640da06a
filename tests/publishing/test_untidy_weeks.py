"""A seeded state machine of untidy weeks, beside a model of the shelves that knows only the manual and the tags.

After each step every store holds the live prices, and no price on the shelves has passed a limit.
"""

import csv
import io
import os
import random
import re
import shlex
from contextlib import suppress
from pathlib import Path

import pytest

from priceopt.errors import StorageError
from priceopt.publishing import published_prices, require_live
from priceopt.storage import Root
from priceopt_flows.release import approve_run, restore
from tests import shop
from tests.commands import call
from tests.seeds import seeds
from tests.shop import WEEK, write

PRODUCTS = range(6)
NEW = 6
"""A product that may be launched."""
BARCODES = ["4000000000006", "4000000000013", "4000000000020", "4000000000037", "4000000000044", "4000000000051"]
BARCODES.append("4000000000068")
WEEKLY, YEARLY, COOLDOWN = 0.05, 0.08, 2
SETTINGS = f"""
max_increase = "{WEEKLY:.0%}"
max_decrease = "{WEEKLY:.0%}"
max_increase_per_year = "{YEARLY:.0%}"
cooldown_weeks = {COOLDOWN}
target_margin = "60%"
[feeds.csv]
drop = "labels"
columns = ["store", "sku", "previous_price", "price"]
"""
# Each region's baseline is exported from a store that never moves and is never a control.
ANCHORS = ("a", "b")
OTHERS = ("c", "d", "e")


class Chain:
    """Prices are in cents, and regions are known by their anchors."""

    def __init__(self, folder, seed):
        self.root = Root.at(folder)
        self.random = random.Random(seed)
        self.week = WEEK
        self.steps = []
        self.names = {"a": "North", "b": "South"}
        self.skus = {product: f"K{product}" for product in [*PRODUCTS, NEW]}
        self.product_of = {sku: product for product, sku in self.skus.items()}
        self.region_of = {"a": "a", "b": "b", "c": "a", "d": "a", "e": "b"}
        self.absent = set()
        self.first_week = WEEK + 500
        self.costs = dict.fromkeys(self.skus, "1.00")
        self.controls = {WEEK: set()}
        prices = {"a": {each: 200 + 50 * each for each in PRODUCTS}, "b": {each: 200 + 70 * each for each in PRODUCTS}}
        self.shelves = {store: dict(prices[region]) for store, region in self.region_of.items()}
        self.starts = {WEEK: self.copy()}
        """What each store had when each week began, or was given by other means than that week's tags."""
        self.listed = {}
        """For each revision of this week: the products that it knew."""
        self.doubted = set()
        self.tagged = set()
        """The products that have had a tag this week."""
        self.export()
        self.run()

    def copy(self):
        return {store: dict(shelf) for store, shelf in self.shelves.items()}

    def present(self):
        """Those that had a price when the week began."""
        priced = [product for product in self.skus if all(product in self.starts[self.week][each] for each in ANCHORS)]
        return [product for product in priced if product not in self.absent]

    # What people do.

    def export(self):
        self.exported = self.copy()

    def write_inputs(self):
        root, skus = self.root, self.skus
        shop.write_settings(root, SETTINGS, self.random.randint(1, 4))
        products = [f"{skus[each]},{BARCODES[each]},{self.first_week if each == NEW else ''}" for each in skus]
        write(root, "inputs/products.csv", "sku,gtin,first_week", products)
        write(root, "inputs/stores.csv", "store,region", [f"{s},{self.names[r]}" for s, r in self.region_of.items()])
        spans = [f"{store},{week},{week}" for week, stores in self.controls.items() for store in stores]
        write(root, "inputs/control_stores.csv", "store,from_week,to_week", spans or ["c,2020-W01,2020-W01"])
        write(
            root,
            f"inputs/{self.week}/costs.csv",
            "sku,unit_cost",
            [f"{skus[each]},{self.costs[each]}" for each in skus],
        )
        root.delete("inputs/demand")
        rows = []
        for anchor, name in self.names.items():
            listed = {each: price for each, price in self.exported[anchor].items() if each not in self.absent}
            rows += [f"{name},{skus[each]},{price / 100:.2f}" for each, price in listed.items()]
            if self.first_week <= self.week and NEW not in listed:
                rows.append(f"{name},{skus[NEW]},")
            # Most products would gain from a rise, and some from a cut.
            demand = [f"{skus[each]},{self.random.choice([-0.9, -1.1, -3.5])},200" for each in listed]
            write(root, f"inputs/demand/{name}/elasticities.csv", "sku,elasticity,base_units", demand)
        write(root, f"inputs/{self.week}/baseline.csv", "region,sku,price", rows)

    def run(self, regions=()):
        self.write_inputs()
        assignment, plan = shop.planned(self.root, regions, self.week)
        stops = plan.stopping(attended=True)
        # Only a baseline that lacks last week's tags may stop a run here.
        assert {notice.limit for notice in stops} <= {"missing_changes"}, (stops, self.steps)
        outcome = shop.release(assignment, plan, dry_run=bool(stops), attended=True)
        if stops:
            approve_run(self.root, self.week, outcome.run)
        self.hang()

    def hang(self, exact=True, week=""):
        """The stores take the drop's files in order. With `exact`, each tag must name the price that it replaces."""
        paths = [path for path in shop.feed_files(self.root, "labels") if str(week) in path]
        for path in sorted(paths, key=lambda path: [int(each) for each in re.findall(r"\d+", path)[:3]]):
            for row in csv.DictReader(io.StringIO(self.root.read(path).decode("utf-8-sig"))):
                shelf, product = self.shelves[row["store"]], self.product_of[row["sku"]]
                if exact and row["previous_price"]:
                    assert round(100 * float(row["previous_price"])) == shelf.get(product), (row, self.steps)
                shelf[product] = round(100 * float(row["price"]))
                self.tagged.add(product)
            self.root.delete(path)

    def begin_week(self):
        for store, start in self.starts[self.week].items():  # Limits do not count from a price that was in doubt.
            start.update({product: self.shelves[store][product] for product in self.doubted & start.keys()})
        self.week += 1
        self.controls[self.week] = set(self.random.sample(OTHERS, self.random.choice([0, 0, 1, 2])))
        self.starts[self.week] = self.copy()
        self.tagged = set()
        self.doubted = set()
        self.listed = {}
        self.export()

    def with_the_drop_down(self, action):
        drop = Path(self.root.url("labels"))
        self.root.delete("labels")
        drop.write_text("A file in the folder's place.")
        with suppress(StorageError):
            action()
        drop.unlink()

    # The steps. Each ends with a publication.

    def next_week(self):
        self.begin_week()
        if self.random.random() < 0.6:
            self.random.choice([self.move_store, self.rename_region, self.rename_skus, self.come_or_go, self.by_hand])()
        else:
            self.run()

    def rerun(self):
        self.run()

    def export_again(self):
        self.export()
        self.run()

    def rerun_one_region(self):
        if all(own == (self.present(), self.skus) for own in self.listed.values()):
            self.run([self.random.choice(list(self.names.values()))])

    def roll_back(self):
        restore(self.root, self.week, self.random.randrange(require_live(self.root, self.week).number), ())
        self.hang()

    def move_store(self):
        store = self.random.choice(OTHERS)
        self.region_of[store] = "a" if self.region_of[store] == "b" else "b"
        self.run()

    def rename_region(self):
        self.names[self.random.choice(ANCHORS)] += "x"
        self.run()

    def rename_skus(self):
        for product in self.random.sample(PRODUCTS, 4):
            self.skus = self.skus | {product: f"N{self.skus[product]}"}
            self.product_of[self.skus[product]] = product
        self.run()

    def come_or_go(self):
        self.absent = set() if self.absent else {self.random.choice(PRODUCTS)}
        self.run()

    def launch(self):
        """Or, while the product has only its first price, correct that."""
        self.first_week = min(self.first_week, self.week)
        if not any(NEW in self.exported[anchor] for anchor in ANCHORS):
            self.costs[NEW] = self.random.choice(["1.00", "1.10", "1.20"])
        self.run()

    def by_hand(self):
        """It reaches the stores that share their region's price, and needs no tag."""
        if untouched := [each for each in self.present() if each not in self.tagged]:
            product, anchor = self.random.choice(untouched), self.random.choice(ANCHORS)
            starts, price = self.starts[self.week], self.shelves[anchor][product]
            for store in (store for store, region in self.region_of.items() if region == anchor):
                if self.shelves[store].get(product) == starts[store].get(product) == price:
                    self.shelves[store][product] = starts[store][product] = price + 1
            self.export()
        self.run()

    def deliver_late(self):
        """The drop is down, and is back only after the next week's baseline has been exported."""
        self.with_the_drop_down(self.run)
        self.begin_week()
        self.with_the_drop_down(self.run)
        call("deliver", self.root.location)
        self.hang(week=self.week + -1)
        self.starts[self.week] |= {store: dict(self.shelves[store]) for store in self.controls[self.week]}
        self.hang()

    def skip_a_delivery(self):
        self.lose_a_file()
        self.run()

    def skip_a_delivery_until_next_week(self):
        self.lose_a_file()
        self.begin_week()
        self.run()

    def lose_a_file(self):
        """Before it goes out. The message's advice is followed."""
        self.with_the_drop_down(self.run)
        revision = require_live(self.root, self.week)
        if not self.root.exists(f"published/{self.week}/deliveries/{revision.number:04d}-csv.done.json"):
            for feed in self.random.sample(revision.feeds, min(len(revision.feeds), 1)):
                self.root.delete(f"published/{self.week}/content/{feed.checksum}")
                advice = call("deliver", self.root.location, status=1).err
                call(*shlex.split(re.search("`priceopt (.*?--skip)`", advice)[1]))
                self.hang()

    def roll_back_last_week(self):
        """Its tags are given up. They would replace this week's, so the drop does not get them unasked."""
        if self.week > WEEK:
            self.roll_back_earlier("--skip")
        self.run()

    def roll_back_last_week_for_good(self):
        if self.week > WEEK:
            before = self.copy()
            self.roll_back_earlier("--send")
            for store, shelf in self.shelves.items():
                for product in (each for each in shelf if shelf[each] != before[store].get(each)):
                    self.tagged.add(product)
        self.run()

    def roll_back_earlier(self, answer):
        with suppress(StorageError):
            restore(self.root, self.week + -1, 0, ())
        call("deliver", self.root.location, "--week", self.week + -1, answer)
        self.hang(exact=False)

    # What must hold.

    def check(self):
        live = require_live(self.root, self.week)
        self.listed[live.number] = (self.present(), self.skus)
        changes = list(csv.DictReader(io.StringIO(call("changes", self.root.location, "--week", self.week).out)))
        for store, shelf in self.shelves.items():
            [(name, entry)] = [(name, entry) for name, entry in live.regions.items() if store in entry.stores]
            [anchor] = set(entry.stores) & set(ANCHORS)
            own = (row for row in changes if row["region"] == name)
            published = {self.product_of[row["sku"]]: round(100 * float(row["new_price"])) for row in own}
            expected = self.starts[self.week][anchor] | published
            if store in self.controls[self.week]:
                expected = self.starts[self.week][store]
            if NEW in published and NEW not in self.starts[self.week][anchor]:  # Control stores get a first price too.
                assert shelf.get(NEW) == published[NEW], (store, self.steps)
            # A store does not catch up with a price that is in doubt, nor with that of a product that is not listed.
            products = set(self.present()).intersection(*(products for products, _ in self.listed.values()))
            if entry.run:
                rows = published_prices(self.root, live)[name].read(self.root, ["sku", "doubt"]).to_pylist()
                self.doubted |= {self.product_of[row["sku"]] for row in rows if row["doubt"]}
            products -= self.doubted
            assert {p: shelf.get(p) for p in products} == {p: expected.get(p) for p in products}, (store, self.steps)
        for anchor in ANCHORS:
            for product in self.starts[self.week][anchor].keys() - self.doubted:
                starts = [each[anchor][product] for each in self.starts.values() if product in each[anchor]]
                self.check_limits(self.shelves[anchor][product], starts)

    def check_limits(self, price, starts):
        if price != starts[-1]:
            assert abs(price / starts[-1] - 1) <= WEEKLY + 1e-9, self.steps
            assert len(set(starts[-COOLDOWN:])) == 1, (starts, self.steps)
            assert price <= max(starts[0] * (1 + YEARLY) + 1e-9, starts[-1]), (starts, self.steps)


STEPS = {
    Chain.next_week: 6,
    Chain.rerun: 1,
    Chain.export_again: 2,
    Chain.rerun_one_region: 1,
    Chain.roll_back: 2,
    Chain.move_store: 1,
    Chain.rename_region: 1,
    Chain.rename_skus: 1,
    Chain.come_or_go: 1,
    Chain.launch: 2,
    Chain.by_hand: 1,
    Chain.deliver_late: 1,
    Chain.skip_a_delivery: 1,
    Chain.skip_a_delivery_until_next_week: 1,
    Chain.roll_back_last_week: 1,
    Chain.roll_back_last_week_for_good: 1,
}


def live_through(folder, seed):
    """Every kind of step, as often as STEPS says, in a random order."""
    chain = Chain(folder, seed)
    chain.check()
    for step in chain.random.sample(list(STEPS), sum(STEPS.values()), counts=STEPS.values()):
        chain.steps.append(step.__name__)
        step(chain)
        chain.check()
    return chain


@pytest.mark.parametrize("seed", seeds(int(os.environ.get("PRICEOPT_TEST_SEEDS", "2"))))
def test_every_store_holds_the_live_prices_and_no_limit_is_passed(tmp_path, seed):
    chain = live_through(tmp_path, seed)
    assert chain.shelves["a"] != chain.starts[WEEK]["a"]
