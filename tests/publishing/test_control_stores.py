"""Control stores get only forced changes, and later every tag that they lack. The shelves here follow the feeds."""

import csv
import io
import random
from collections import Counter

import pytest

from priceopt.inputs import load_sales
from priceopt.planning import read_run_inputs
from priceopt.planning.controls import Controls
from priceopt.publishing import audit, published_prices, report_path, require_live
from priceopt.storage import Root
from priceopt_flows.release import approve_run, restore
from tests import shop
from tests.seeds import seeds
from tests.shop import REGIONS, SIZES, WEEK, write

STORES = {"N1": "North", "N2": "North", "N3": "North", "S1": "South", "S2": "South"}


class Chain:
    def __init__(self, folder, controls, settings=""):
        self.root, self.week, self.stores = Root.at(folder), WEEK, dict(STORES)
        self.shelves = {store: dict.fromkeys(SIZES, "2.00") for store in STORES}
        self.baseline = {region: dict.fromkeys(SIZES, "2.00") for region in REGIONS}
        self.read = set()
        shop.write_shop(self.root, f'{settings}\n[feeds.csv]\ncolumns = ["store", "sku", "previous_price", "price"]')
        self.control(controls)

    def control(self, controls):
        rows = [f"{store},{WEEK + first},{WEEK + last}" for store, (first, last) in controls.items()]
        write(self.root, "inputs/control_stores.csv", "store,from_week,to_week", rows)

    def run(self, regions=(), **costs):
        write(self.root, "inputs/stores.csv", "store,region", [",".join(pair) for pair in self.stores.items()])
        rows = [f"{region},{sku},{price}" for region, own in self.baseline.items() for sku, price in own.items()]
        write(self.root, f"inputs/{self.week}/baseline.csv", "region,sku,price", rows)
        shop.write_costs(self.root, self.week, **costs)
        self.outcome = shop.release(*shop.planned(self.root, regions, self.week), attended=True)
        return self.hang()

    def decide(self, *rows):
        approve_run(self.root, self.week, self.outcome.run, "\n".join(["sku,price", *rows]))
        return self.hang()

    def roll_back(self, to):
        restore(self.root, self.week, to, ())
        return self.hang()

    def hang(self):
        """The new tags of each store. Every tag must change its price, and name the one that it replaces."""
        hung = {}
        for path in sorted(set(shop.feed_files(self.root)) - self.read):
            self.read.add(path)
            for row in csv.DictReader(io.StringIO(self.root.read(path).decode("utf-8-sig"))):
                shelf = self.shelves[row["store"]]
                assert row["previous_price"] == shelf[row["sku"]] != row["price"], row
                shelf[row["sku"]] = hung.setdefault(row["store"], {})[row["sku"]] = row["price"]
        return hung

    def live(self):
        prices = {region: dict(own) for region, own in self.baseline.items()}
        for region, stored in published_prices(self.root, require_live(self.root, self.week)).items():
            prices[region] = {row["sku"]: f"{row['new_price'] / 100:.2f}" for row in stored.read(self.root).to_pylist()}
        return prices

    def next_week(self):
        self.baseline, self.week = self.live(), self.week + 1
        return self


def test_a_control_store_gets_no_change_by_choice_and_later_every_tag_once(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 1)})
    assert set(chain.run()) == set(chain.next_week().run()) == {"N1", "N3", "S1", "S2"}
    assert chain.next_week().run() == {"N2": dict.fromkeys(SIZES, "2.20")}
    assert audit(chain.root, chain.week)[1] == []
    assert chain.run() == chain.next_week().run() == {}


def test_a_forced_change_is_judged_by_the_control_store_s_own_shelf(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 5)})
    chain.run(A=1.2)
    assert chain.shelves["N1"]["A"] == "2.30"
    assert chain.next_week().run(A=2.1)["N2"] == {"A": "2.10"}


def test_a_change_that_is_forced_from_the_same_price_is_the_same_in_every_store(tmp_path):
    hung = Chain(tmp_path, {"N2": (0, 5)}).run(D=2.1)
    assert hung["N2"] == {"D": "2.30"}
    assert hung["N1"] == {"A": "2.20", "D": "2.30"}


@pytest.mark.parametrize(("price", "tag"), [("", "2.00"), ("2.35", "2.35")])
def test_a_decision_on_a_forced_change_reaches_the_control_store(tmp_path, price, tag):
    chain = Chain(tmp_path, {"N2": (0, 5)})
    chain.run(D=2.1)
    assert chain.decide(f"D,{price}", "C,2.10")["N2"] == {"D": tag}
    assert chain.run(D=2.1) == {}


def test_a_forced_family_that_is_priced_by_hand_keeps_one_price_there(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 5)})
    write(chain.root, "inputs/products.csv", "sku,family", ["A,", "B,", "C,Soup", "D,Soup"])
    write(chain.root, f"inputs/{WEEK}/decisions.csv", "sku,price", ["C,2.25", "D,2.25"])
    assert chain.run(D=2.1)["N2"] == {"C": "2.25", "D": "2.25"}


def test_the_region_s_tag_is_not_taken_where_it_would_break_a_gap_on_the_store_s_shelf(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 5)})
    write(chain.root, "inputs/gaps.csv", "sku,other_sku,max_ratio", ["D,A,1.05"])
    hung = chain.run(D=2.1)
    assert (hung["N1"], hung["N2"]) == ({"A": "2.20", "D": "2.30"}, {"D": "2.10"})


def test_an_enforced_gap_is_mended_there_too(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 5)}, "enforce_gaps = true")
    write(chain.root, "inputs/gaps.csv", "sku,other_sku,max_ratio", ["D,C,0.95"])
    chain.run()
    assert all(float(shelf["D"]) <= 0.95 * float(shelf["C"]) for shelf in chain.shelves.values())


def test_its_forced_change_does_not_wait_because_the_region_needs_none_of_the_chain_s_tags(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 5)}, "max_price = 2.30\n[chain]\nmax_changes = 2")
    chain.run(A=1.5)
    write(chain.root, f"inputs/{WEEK + 1}/decisions.csv", "region,sku,price", [f"North,{sku}," for sku in "BCD"])
    assert chain.next_week().run(A=2.1)["N2"] == {"A": "2.10"}
    assert chain.live()["North"] == chain.baseline["North"]


def test_a_pilot_changes_no_weight_in_the_yearly_index(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 0), "S2": (1, 1)})
    chain.run()
    chain.next_week().run()
    north, south = shop.planned(chain.root, week=chain.week)[1].regions
    assert north.prices["reference_units"].to_pylist() == pytest.approx([2 * size for size in SIZES.values()])
    assert south.prices["reference_units"].to_pylist() == pytest.approx(list(SIZES.values()))


def test_units_and_uplift_count_only_the_stores_that_get_the_prices(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 5)})
    chain.run()
    north, south = shop.planned(chain.root)[1].regions
    assert (north.summary.control_stores, north.summary.coverage) == (("N2",), pytest.approx(2 / 3))
    assert north.summary.uplift == pytest.approx(south.summary.uplift * 2 / 3)
    assert north.prices["units_after"].to_numpy() == pytest.approx(south.prices["units_after"].to_numpy() * 2 / 3)
    assert north.prices["new_price"] == south.prices["new_price"]


def test_a_region_of_control_stores_keeps_its_baseline(tmp_path):
    chain = Chain(tmp_path, {"S1": (0, 0), "S2": (0, 0)})
    assert chain.run(D=2.1)["S1"] == {"D": "2.10"}
    assert chain.live()["South"] == chain.shelves["S2"]
    assert b"Every store is a control store" in chain.root.read(report_path(WEEK, chain.outcome.run))
    chain.next_week().run(D=2.1)
    assert chain.live()["South"] == chain.shelves["S2"] != chain.baseline["South"]


def test_a_store_named_a_control_after_its_tags_went_out_takes_them_down(tmp_path):
    chain = Chain(tmp_path, {"N2": (3, 4)})
    chain.run()
    chain.control({"N2": (0, 4)})
    assert chain.run() == {"N2": {"A": "2.00", "B": "2.00"}}
    assert chain.roll_back(1) == {"N2": {"A": "2.20", "B": "2.20"}}


def test_a_store_that_catches_up_keeps_its_tags_through_a_rollback(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 0)})
    chain.run()
    chain.next_week().run()
    assert chain.roll_back(0)["N2"] == {"C": "2.00", "D": "2.00"}
    assert chain.shelves["N2"] == chain.baseline["North"]


def test_a_store_does_not_catch_up_with_a_price_that_is_probably_an_offer(tmp_path):
    chain = Chain(tmp_path, {"N2": (0, 0)})
    chain.run()
    chain.next_week().baseline["North"]["A"] = "1.50"
    assert "A" not in chain.run()["N2"]
    chain.next_week().baseline["North"]["A"] = "2.20"
    assert chain.run() == {"N2": {"A": "2.20"}}


@pytest.mark.parametrize("seed", seeds(4))
def test_through_reruns_rollbacks_and_moves_no_tag_is_lost_doubled_or_sent_by_choice(tmp_path, seed):
    generator, spans = random.Random(seed), {"N2": (0, 2), "N3": (1, 2), "S2": (0, 1)}
    chain, costs, events = Chain(tmp_path, spans), dict(shop.COSTS), Counter()
    for week in range(4):
        controls = {store for store, (first, last) in spans.items() if first <= week <= last}
        before = {store: dict(shelf) for store, shelf in chain.shelves.items()}
        for event in ["run", *generator.choices(["run", "move", "roll back"], k=2), "run"]:
            if event == "roll back":
                chain.roll_back(generator.randrange(require_live(chain.root, chain.week).number))
                continue
            if event == "move" and controls:
                store = generator.choice(sorted(controls))
                chain.stores[store] = "North" if chain.stores[store] == "South" else "South"
            sku = generator.choice(list(costs))
            costs[sku] = (
                round(min(costs[sku] + generator.uniform(0, 0.3), 2.2), 2) if week else generator.uniform(1, 2.1)
            )
            events[event] += len(chain.run(**costs))
        live = chain.live()
        for store, shelf in chain.shelves.items():
            if store not in controls:
                assert shelf == live[chain.stores[store]], (store, week)
            else:
                assert all(float(before[store][sku]) < costs[sku] for sku in shelf if shelf[sku] != before[store][sku])
        chain.next_week()
    assert events["run"]


def test_the_stores_that_get_the_prices_count_by_their_sales_where_those_name_stores(tmp_path):
    """Each of the three tables spells the stores in its own way."""
    root = Chain(tmp_path, {"02": (0, 5)}).root
    write(root, "inputs/stores.csv", "store,region", ["001,North", "002,North", "003,North"])
    rows = [f"{WEEK + -1},{store},A,2,{units}" for store, units in {"1": 10, "2": 70, "3": 20}.items()]
    write(root, "inputs/sales/s.csv", "week,store,sku,price,units", rows)
    inputs = read_run_inputs(root, WEEK).inputs
    sales = load_sales(root, inputs.products, inputs.settings).region("North")
    controls = Controls(tuple(inputs.control_stores.during(WEEK)), sales)
    assert controls.coverage(inputs.stores["North"], WEEK) == pytest.approx(0.3)
