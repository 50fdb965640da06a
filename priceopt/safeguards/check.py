"""`priceopt check`: all that would hold a product or stop the run, as far as it can be known without solving."""

from dataclasses import replace

from priceopt.feeds import product_notices
from priceopt.inputs import CheckReport, check_root
from priceopt.publishing import live_revision
from priceopt.rules import shelf_notices
from priceopt.safeguards.decisions import broken_product_rules, broken_rule_notices
from priceopt.safeguards.records import RegionHistory, read_history
from priceopt.safeguards.sanity import chain_notices
from priceopt.safeguards.state import screen, trusted_medians
from priceopt.storage import Root
from priceopt.weeks import Week


def check_week(root: Root, week: Week) -> CheckReport:
    """What would fail the run is an error. It writes nothing."""
    report = check_root(root, week)
    if (inputs := report.inputs) is None:
        return report
    stores = {region: inputs.stores.get(region, ()) for region in inputs.regions}
    histories = read_history(root, week, inputs.settings, live_revision(root, week), stores)
    notices = list(chain_notices(root, inputs, histories, whole_chain=True))
    medians = trusted_medians(root, inputs, histories)
    for region in inputs.regions:
        screening = screen(root, inputs.region(region), histories.get(region, RegionHistory()), medians)
        broken = list(broken_product_rules(screening.state, screening.decisions))
        notices += [*screening.refusals, *broken_rule_notices(region, broken)]
        notices += [*screening.notices, *shelf_notices(screening.state)]
    return replace(report, notices=tuple(dict.fromkeys([*notices, *report.notices, *product_notices(root, inputs)])))
