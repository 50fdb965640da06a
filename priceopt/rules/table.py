"""The price table: a region's facts, its choice of prices, their figures, and last their explanations."""

import numpy as np
import pyarrow as pa

from priceopt.arrays import Floats
from priceopt.results import PRICES, Origin, PriceChoice
from priceopt.rules.constraints import least_moves
from priceopt.rules.evaluation import Evaluation, evaluate
from priceopt.rules.formulation import Formulation
from priceopt.rules.reasons import product_reasons
from priceopt.rules.shelf.catalogue import RULES
from priceopt.rules.shelf.lines import Line
from priceopt.rules.shelf.terms import shelf_rows
from priceopt.rules.shelf.wording import doubt_words, first_price_words
from priceopt.shelf import flags, floats, is_first, table_of, with_columns
from priceopt.solver import Solution

_ORIGINS = {"changed": Origin.OPTIMISER, "kept": Origin.OPTIMISER, "forced": Origin.RULE, "held": None}


def price_table(formulation: Formulation, solution: Solution) -> pa.Table:
    """Every product's new price, its expected effect and its reason, with the PRICES schema."""
    moves = formulation.moves(solution)
    prices, figures = _evaluated(formulation, moves)
    reasons = product_reasons(formulation, solution, figures.contribution)
    decided = flags(formulation.state.shelf["decided_price"].is_valid())
    choice = PriceChoice(
        new_price=prices.astype(np.int64),
        origin=np.where(decided, Origin.PERSON.value, np.array([_ORIGINS[each.outcome] for each in reasons], object)),
        outcome=np.array([each.outcome for each in reasons], object),
        binding_rule=np.array([each.rule if each.rule in RULES else None for each in reasons], object),
    )
    rules = [each.rule for each in reasons]
    words = [each.reason for each in reasons]
    for row, source in first_price_words(formulation.state).items():
        choice.origin[row] = Origin.FIRST_PRICE
        choice.outcome[row] = "forced"
        choice.binding_rule[row] = None
        rules[row] = "first_price"
        words[row] = f"as a new product, {source}"
    least = least_moves(formulation.lines)
    least[[not _avoids_loss(line) for line in formulation.lines]] = 0
    forced_gain = _evaluated(formulation, least)[1].contribution
    table = tabulate(figures, choice, forced_gain, rules, words)

    # The solver keeps every product's units above zero. If it has not, the final check must see that.
    if len(negative := formulation.response.negative_rows(moves)):
        units = figures.units_after.copy()
        units[negative] = formulation.response.units_after(moves)[negative]
        table = with_columns(table, units_after=units)
    return table


def tabulate(
    figures: Evaluation, choice: PriceChoice, forced_gain: Floats, rules: list[str | None], words: list[str]
) -> pa.Table:
    """`forced_gain` is what each change would contribute if the smallest forced moves were the whole plan.

    `rules` and `words` explain each price.
    """
    state = figures.state
    shelf = state.shelf
    stays = choice.new_price == shelf["given_price"].to_numpy()
    held_in_doubt = flags(shelf["doubt"].is_valid()) & stays & (choice.origin != Origin.PERSON)
    doubted = np.flatnonzero(held_in_doubt).tolist()
    for row, product in zip(doubted, shelf_rows(state.supposing(doubted)), strict=True):
        rules[row] = product.doubt  # It matters more to a reader than a lock or a family does.
        words[row] = doubt_words(product, state.settings.money)
    return table_of(
        PRICES,
        {
            **dict(zip(shelf.column_names, shelf.columns, strict=True)),
            **vars(choice),
            **figures.columns(),
            "old_price": np.where(is_first(state), choice.new_price, shelf["given_price"].to_numpy()),
            "unit_cost": np.where(held_in_doubt, floats(shelf["given_cost"]), floats(shelf["unit_cost"])),
            "avoided_loss": np.maximum(np.minimum(forced_gain, figures.contribution), 0.0),
            "elasticity": figures.demand.elasticity,
            "standard_error": figures.demand.standard_error,
            "evidence": list(figures.demand.evidence),
            "for_season": figures.demand.for_season,
            "rule": rules,
            "reason": words,
        },
    )


def _avoids_loss(line: Line) -> bool:
    """A price by hand and a cost that is passed on mend no unlawful price, so all that they earn is uplift."""
    return bool(line.breach and not line.by_hand and line.breach.cause.rule != "min_pass_through")


def _evaluated(formulation: Formulation, line_moves: Floats) -> tuple[Floats, Evaluation]:
    """The prices after these moves, and their figures by the demand as the optimiser had it."""
    state = formulation.state
    moves = np.rint(formulation.response.follows @ line_moves)
    prices = np.where(moves == 0, floats(state.shelf["given_price"]), floats(state.shelf["price"]) + moves)
    return prices, evaluate(state, formulation.optimised_demand, prices)
