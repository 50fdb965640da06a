"""The webhook carries a plan's doubts, whether the week goes out or stops."""

import pytest

from priceopt.errors import Notice, PriceoptError
from priceopt_flows.webhook import notify
from tests.shop import WEEK, run, write_next_week, write_shop


def test_a_held_offer_and_a_stale_baseline_are_heard_of(folder_root, webhook, monkeypatch):
    run(write_shop(folder_root))
    environment, heard = webhook
    monkeypatch.setenv(*environment.popitem())
    with pytest.raises(PriceoptError):
        run(write_shop(folder_root, week=WEEK + 1), week=WEEK + 1)
    run(write_next_week(folder_root, WEEK + 1, {"C": "1.50"}), week=WEEK + 1)
    assert [(body["event"], {doubt["kind"] for doubt in body["doubts"]}) for body in heard] == [
        ("failed", {"stale baseline"}),
        ("published", {"probable offer"}),
    ]
    assert "from 2.00 to 1.50" in heard[1]["text"]


def test_a_name_cannot_put_a_link_or_a_mention_in_a_chat(folder_root, webhook, monkeypatch):
    environment, heard = webhook
    monkeypatch.setenv(*environment.popitem())
    name = "<!channel> [Tea](https://example.com)"
    notify("failed", folder_root, None, "Stopped.", [Notice("doubt", f"{name} costs < 0")])
    assert heard[0]["text"] == "Stopped.\ndoubt: < !channel> [Tea] (https://example.com) costs < 0"
    assert name in heard[0]["doubts"][0]["message"]


def test_a_chat_that_refuses_unknown_fields_gets_the_text_alone(folder_root, webhook, monkeypatch):
    environment, heard = webhook
    name, url = environment.popitem()
    monkeypatch.setenv(name, f"{url}?text-only")
    notify("published", folder_root, "2026-W52", "Published.", revision=1)
    assert heard == [{"text": "Published."}]
