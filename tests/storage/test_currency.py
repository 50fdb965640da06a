"""A root keeps its currency's decimals when an upgrade of Babel changes the usual ones."""

from priceopt.inputs import read_settings
from priceopt.money import Currency
from priceopt.publishing import live_revision
from tests.shop import WEEK, run, write_next_week, write_shop


def test_the_decimals_of_the_last_publication_outlive_an_upgrade(folder_root, monkeypatch):
    run(write_shop(folder_root))
    write_next_week(folder_root, WEEK + 1, {})
    folder_root.write(f"published/{WEEK + 1}/content/left-by-a-crash", b"")
    monkeypatch.setattr("priceopt.money.get_currency_precision", lambda code: 3)
    run(folder_root, week=WEEK + 1)
    assert live_revision(folder_root, WEEK + 1).currency == Currency("EUR", 2)
    assert read_settings(folder_root, {"currency_decimals": 1}).money == Currency("EUR", 1)
    assert read_settings(folder_root, {"currency": "HUF"}).money == Currency("HUF", 3)
