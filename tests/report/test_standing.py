"""What a fetched page says of its run."""

import re

from priceopt.planning import reject
from priceopt.publishing import read_manifest
from priceopt.publishing.current_report import current_report
from priceopt_flows.release import approve_run
from tests.shop import WEEK, filesystem, run, write_costs, write_shop


def test_the_page_follows_its_run_from_waiting_to_replaced(folder_root):
    root = write_shop(folder_root)

    def label(name, region=None):
        page = current_report(root, read_manifest(root, WEEK, name), region).decode()
        return re.search(f"<b>(.*)</b>\\s*Run <code>{name}", page)[1]

    first = run(root, dry_run=True).run
    write_costs(root, A=0.5)
    rival = run(root, dry_run=True).run
    reject(root, WEEK, rival)
    assert [label(first), label(rival)] == ["Waiting", "Rejected"]
    edited = approve_run(root, WEEK, first, b"sku,price\nA,2.10\n").run
    assert [label(first), label(edited, "North"), label(rival)] == ["Live, as edited", "Live", "Overtaken"]
    write_costs(root, B=0.5)
    run(root, ["North"])
    assert label(edited) == "Live in 1 region"
    last = run(root).run
    assert label(first) == "Replaced"
    write_costs(root, C=0.5)
    waiting = run(root, dry_run=True).run
    filesystem(root).rm_file(root.url(f"runs/{WEEK}/{last}/manifest.json"))
    assert label(waiting) == "State unknown"
