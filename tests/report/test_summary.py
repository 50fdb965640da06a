"""The four answers, which the page and the Markdown share."""

import re
from dataclasses import replace

import pytest
from markdown_it import MarkdownIt

from priceopt.errors import Notice
from priceopt.report import render_report, summary_markdown
from tests.report.plans import make_plan, with_summary
from tests.shop import planned, write, write_shop


@pytest.fixture(scope="module")
def plan():
    plan = make_plan()
    plan = with_summary(plan, 0, uplift=1000, uplift_interval=(800, 1100), curve_uplift=900, profit_before=40_000)
    return with_summary(plan, 1, uplift=500, uplift_interval=(300, 700), curve_uplift=450, profit_before=10_000)


def assert_says(plan, *phrases):
    for text in (summary_markdown(plan), render_report(plan).replace("\N{WORD JOINER}", "")):
        assert [phrase for phrase in phrases if phrase not in text] == []


def test_the_chains_answers_add_up_its_regions(plan):
    rises = sum(row["new_price"] > row["old_price"] for region in plan.regions for row in region.prices.to_pylist())
    assert_says(
        plan,
        "Monday 21 December 2026",
        "80 new tags",
        f"{rises} rises and {80 - rises} cuts among 400 prices. Rules force 2 of them.",
        "+€1,500 a week",
        "+3.0% on a gross profit of €50,000",
        "€1,100 to €1,800",
        "of demand: €1,350",
        "Proven optimal",
    )


@pytest.mark.parametrize(
    ("gap", "phrase"),
    [(0.0123, "Within 1.23%"), (0.012301, "Within 1.24%"), (2e-6, "Within 0.01%"), (None, "better ones may exist")],
)
def test_one_unproven_region_makes_the_week_unproven(plan, gap, phrase):
    plan = with_summary(plan, 1, status="work_limit", gap=gap)
    assert_says(plan, phrase, "in 1 of 2 regions")
    assert "**Proven optimal**" not in summary_markdown(plan)


def test_a_shared_budget_must_be_proven_too(plan):
    assert_says(replace(plan, chain_gap=0.002), "Within 0.2%", "how the regions share their tags")
    assert "**Proven optimal**" in summary_markdown(replace(plan, chain_gap=1e-7))


def test_a_missing_interval_is_never_made_up(plan):
    plan = with_summary(plan, 1, uplift_interval=None, curve_uplift=None, demand_source="supplied")
    assert_says(plan, "€1,300 to €1,600", "supplied model of 1 region as exact", "not known")
    assert_says(with_summary(plan, 0, uplift_interval=None), "No range")


def test_a_possible_loss_and_the_cost_of_tags_are_said(plan):
    plan = with_summary(plan, 0, uplift_interval=(-400, 2000), tag_cost=120)
    assert_says(plan, "−€100 to €2,700", "A loss is possible.", "After the cost of the tags, €1,380.")


def test_avoided_losses_and_other_sensitivities_stand_apart_from_the_uplift(plan):
    plan = with_summary(plan, 0, avoided_loss=250, if_a_third=1400, if_twice=-100)
    assert "a third as sensitive" not in summary_markdown(plan)
    plan = with_summary(plan, 1, if_a_third=600, if_twice=300)
    assert_says(plan, "+€1,500 a week", "avoid a loss of €250 a week", "as sensitive to prices, €2,000; if twice, €200")


def test_the_page_says_what_is_broken_today_and_what_the_rules_cost(folder_root):
    """The cap of 2% allows 0.10 on A, which earns 12, and nothing on B. Without it they earn 16 and 12."""
    write_shop(folder_root, 'max_index_rise = "2%"\nmin_change = 0.10\n[skus.B]\nmin_change = 0.20')
    write(folder_root, "inputs/gaps.csv", "sku,other_sku,max_ratio", ["C,D,0.9"])
    text = " ".join(re.sub("<[^>]+>", " ", render_report(planned(folder_root, ["North"])[1])).split())
    assert re.search("already break Rule broken today 1 .* C .Product C. costs more than 0.9 times D", text)
    assert "What the rules cost a week Weekly index caps €16.00" in text


def test_control_stores_are_said_to_be_left_out(plan):
    assert "control store" not in render_report(plan)
    page = render_report(with_summary(plan, control_stores=("7", "9"), coverage=0.8))
    assert "2 control stores get only the forced changes. The figures are for the others, with 80% of the sales" in page


def test_a_loss_making_baseline_gets_no_percentage(plan):
    assert_says(with_summary(plan, 0, profit_before=-20_000), "From a gross profit of −€10,000")


def test_a_week_without_changes():
    assert_says(make_plan(changes=0), "No new tags", "Of 400 prices, none changes.", "Gross profit should stay at")


@pytest.mark.parametrize(("currency", "figure"), [("JPY", "+¥12 a"), ("EUR", "+€12.35 a"), ("KWD", "12.346 a")])
def test_small_amounts_keep_the_currencys_decimals(currency, figure):
    assert_says(with_summary(make_plan(regions=1, currency=currency), uplift=12.3456), figure)


@pytest.mark.parametrize(
    "name", ["<b>x</b>", "a|b", "a\\|b\\", "**x** _y_ `z` ~~w~~", "![x](y)", "[x](y)", "&amp; $1$", "Ώρα & Кефир"]
)
def test_a_regions_name_stays_text_in_markdown(plan, name):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(summary_markdown(with_summary(plan, region=name)))
    cells = [tokens[index + 1] for index, token in enumerate(tokens) if token.type == "td_open"]
    assert len(cells) == 18
    assert [(part.type, part.content) for part in cells[0].children] == [("text", name)]


def test_a_regions_name_makes_no_new_line_and_no_link_in_markdown(plan):
    text = summary_markdown(with_summary(plan, region="a\n# b https://x.example www.x.example c@x.example"))
    assert not any(mark in text for mark in ("\n# b", "://", "www.", "c@"))
    assert "| a # b https://x.example www.x.example c@x.example |" in text.replace("\N{WORD JOINER}", "")


def test_the_page_repeats_and_can_be_saved_whatever_a_file_is_called(plan):
    plan = replace(plan, notices=(Notice("stray file", "ignored", "warning", file="caf\udce9.csv"),))
    assert "caf\N{REPLACEMENT CHARACTER}.csv".encode() in render_report(plan).encode()
    assert render_report(make_plan()) == render_report(make_plan())
    assert "1 warning." in summary_markdown(plan)
