"""`priceopt check`: all that would hold a product or stop the run, as far as it can be known without solving."""

from dataclasses import replace

from priceopt.feeds import product_notices
from priceopt.inputs import CheckReport, check_root
from priceopt.publishing import live_revision
from priceopt.rules import shelf_notices
from priceopt.safeguards.hand_prices import broken_product_rules, broken_rule_notices
from priceopt.safeguards.history import RegionHistory, read_history
from priceopt.safeguards.region_medians import trusted_medians, with_medians
from priceopt.safeguards.sanity import chain_violations
from priceopt.safeguards.screening import pricing_inputs, screen
from priceopt.storage import Root
from priceopt.weeks import Week


def check_week(root: Root, week: Week) -> CheckReport:
    """What would fail the run is an error. It writes nothing."""
    report = check_root(root, week)
    if (inputs := report.inputs) is None:
        return report
    histories = read_history(root, week, inputs.settings, live_revision(root, week))
    notices = list(chain_violations(root, inputs, histories, whole_chain=True))
    medians = trusted_medians(root, inputs, histories)
    for region in inputs.regions:
        history = histories.get(region, RegionHistory())
        given = with_medians(inputs.region(region), medians)
        screening = screen(root, given, history)
        priced = pricing_inputs(root, screening, history)
        broken = broken_product_rules(priced, given.shelf["price"], screening.decisions.all)
        notices += [*screening.errors, *broken_rule_notices(region, list(broken))]
        notices += [*screening.notices, *shelf_notices(priced)]
    return replace(report, notices=tuple(dict.fromkeys([*notices, *report.notices, *product_notices(root, inputs)])))
