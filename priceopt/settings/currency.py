"""A root keeps the number of decimals that its prices were published with.

Stored prices are integers in the minor unit. A currency's usual number of decimals comes from the Unicode CLDR through
Babel, and it can change with an upgrade, as the forint's did. The root would then no longer recognise its own history.
"""

import json
import re
from contextlib import suppress

from priceopt.money import Currency
from priceopt.settings import Settings
from priceopt.storage import Root


def with_published_decimals(settings: Settings, root: Root) -> Settings:
    """The decimals of the latest publication, unless the settings name their own or another currency."""
    if settings.currency_decimals is not None:
        return settings
    published = _last_published(root)
    if published is None or published.code != settings.currency or published == settings.money:
        return settings
    return settings.model_copy(update={"currency_decimals": published.decimals})


def _last_published(root: Root) -> Currency | None:
    """All revisions of a week have one currency, so its first will do. Every format of a revision has this field."""
    for week in reversed(root.names("published")):
        if re.fullmatch(r"[0-9]{4}-W[0-9]{2}", week):
            # A commit that was cut short has no revision. A damaged one is reported by whatever needs the rest of it.
            with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
                currency = json.loads(root.read(f"published/{week}/0001.json"))["currency"]
                return Currency(currency["code"], int(currency["decimals"]))
    return None
