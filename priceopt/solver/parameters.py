"""The parameters that steer the search. They decide how soon a problem is solved, never whether a bound holds.

A *precision* is a share of the uplift, a *step* is the unit of work.py, and a *pass* is one step for each product and
cross effect. Allowances for rounding, and the constants that Numba compiles in, stand beside the code that uses them.
"""


class Sizes:
    """Numbers of products."""

    tiny = 30  # Up to this the search goes on to the optimum itself, and branching needs no repair to find answers.
    smooth = 1000  # Above this no one tag matters much, so the dual is nearly smooth.


class Settling:
    """The optimality gaps at which a search under limits stops. Each digit costs far more than all before it."""

    tiny_gap = 1e-9
    close_gap = 1e-4  # By default this will do under local limits, after `close_steps`.
    close_steps = 2e9  # They fall with the square of the size above `Sizes.smooth`, where more digits are out of reach.
    fair_gap = 1e-3  # Up to that size this will do, after `fair_share` of the work.
    fair_share = 0.4
    weekly_steps = 3e8  # The weekly solve's `close_steps`, under any limits. So many prove most small shops optimal.
    weekly_wider = ((4e8, 1e-3), (6e8, 1e-2))  # Steps, which grow with the size, and the gaps that will do after them.


class Starts:
    work_share = 0.5  # The most of the work limit that goes to them.
    passes = 10  # What each is charged, with `repair_calls` under limits.
    repair_calls = 100
    reach = 2  # Of the long step and of a random move, in best responses. Overshooting finds other local optima.
    beam_width = 32  # Of the repair, which runs for every start.
    precision = 1e-4  # Of that repair.
    least_search = 1e8  # The steps for finding any answer within the limits, however low the work limit.


class Gpa:
    """Gradient projection and swaps."""

    spare = 500  # The shortlist goes this far beyond the budget, since cross effects reorder the gains,
    budget_per_spare = 3  # or by one product for so many tags, if that is more.
    steps = 50
    step_tolerance = 1e-2  # Gradient steps stop early, because the swaps finish the job.
    backtracking = 1.5  # A failed step is shortened by this factor,
    most_scale = 20  # until it is too short to reach a minimum change.
    swap_rounds = 30
    swap_tolerance = 2e-4  # The rest is left to the exact method.
    rough_polish = 1e-3  # Of coordinate descent: enough to compare two sets of changes.
    final_polish = 1e-10


class Estimates:
    """Of the multipliers, for the starts. They are made under any work limit: without them there is no good answer."""

    most_steps = 3e8  # With `most_passes`, their own work limit.
    most_passes = 4000
    precision = 1e-5
    local_precision = 3e-4  # Under local limits a relaxation costs more.
    tolerance = 1e-6  # Of a relaxation, as a share of the typical price of a tag.
    passes = 30  # For each relaxation.
    search_passes = 200  # For the one that branches inside the blocks.
    tag_radius = 0.5  # The first trust region, as a share of the guess for a tag,
    limit_radius = 0.1  # and of the typical size for a limit, which has no guess.


class Repair:
    """Bringing an answer within the budget and the limits."""

    candidates = 60  # Of each kind: changes to the number of tags, other changes, and those that relieve a row.
    rounds = 30  # Each changes only its candidates, so an answer far outside a limit needs several.
    least_rounds = 5  # These are made even when the work has run out.
    nudge = 1e-3  # Finds the next moves. It is less than any usual step; on continuous prices it is the step.
    minimisers = 8  # The last ones, whose multipliers are close to the best, lend their blocks to an answer.
    blocks = 100  # On offer in each of the `exchanges`.
    exchanges = 10


class Dual:
    """Maximising the bound by cutting planes."""

    finer = 0.1  # An inner solve is this much finer than the one that it serves, so that its error keeps no gap open.
    relaxation_share = 0.01  # Of the precision, for a relaxation without local limits, where digits are cheap.
    block_share = 1.0  # Likewise with them. Closing each block's gap is most of the work.
    relaxations_left = 12  # One relaxation gets this fraction of the remaining work.
    radius = 0.03  # The first trust region, as a share of the guess: a node's multipliers are close to its parent's.
    least_radius = 1e-3  # As a share of a multiplier's typical size, so that a guess of 0 can move.
    growth = 4  # Of a trust region, bracket or slack that was too narrow. The earlier tries then cost little.
    most_radius = 1e100  # Well before overflow.
    rounds = 400  # A guard against stalling.


class Newton:
    """Quasi-Newton steps on a smooth dual. Lengths are shares of a multiplier."""

    estimate_rounds = 7  # For the starts. Cutting planes take over if they do not reach the `precision`.
    precision = 1e-4
    root_rounds = 4  # So many nearly always close the gap.
    probe = 0.08  # The step that measures the curvature.
    noise = 0.02  # A step that shows little but the effect of single tags.
    longest_step = 0.3
    least_size = 0.01  # What a multiplier of 0 counts as, as a share of its typical size.
    least_curvature = 1e-3  # Of the greatest. A row that does not respond must not get an endless step.
    damping = 0.2  # Powell's: one step may show the curvature to be this share of what was thought, and no less.


class Tree:
    """Branch and bound under limits."""

    loosened_share = 0.5  # Of the work, for solving without limits that seem not to bind.
    root_width = 500  # Of the repair's beam. It is wider at the root, where a good answer shrinks the whole tree.
    node_width = 200
    end_margin = 0.1  # A range is split at least this share away from its ends, so that both parts shrink.
    stored_rows = 4_000_000  # Beyond so many rows of waiting boxes, about 100 MB, the search goes depth first.


class Enumeration:
    """The most of each. Beyond them a node is left to branching."""

    products = 150
    local_rows = 20
    answers = 20_000  # Of one cluster.
    choices = 100  # The prices of one product, and the answers of one cluster that could beat the best so far.
    width = 2000  # Of the beam, which proves something only if it never fills.


class TagBudget:
    """The exact method under a tag budget alone."""

    precision = 1e-9  # Far below what counts as optimal, because here it costs little more.
    error_margin = 4  # No gap is pursued that so many errors of a relaxation could explain.
    bracket_tags = 3  # With the budget's square root and `bracket_share` of it: the ranks that cross effects may shift.
    bracket_share = 0.01
    width = 0.02  # Tied gains give an empty bracket. It widens by this share of the price, or of a tag's mean gain.
    slack_of_price = 0.01  # The first slack is narrow, as the optimum is seldom far above the bound.
    slack_of_gap = 0.001
    search_share = 0.5  # Of the work that is left, for a slack below the whole gap. A wider one may yet be needed.
    dense_clusters = 20  # So many of those whose search failed are bounded as near-identical substitutes.


class Blocks:
    """The relaxation under local limits."""

    allowance = 4  # Times a plain relaxation's work, because their dual starts close to its end.
    guesses = 4  # Older answers are seldom better than these last ones, and each has to be valued.
    least_split = 40  # A block of fewer products is searched sooner than it is cut into parts.
    most_shared = 0.3  # A part that shares more of its products is joined to a neighbour.
    open_gap = 2  # In tolerances. Parts that disagree are merged if their block's optimality gap is wider.
    search_share = 0.5  # Of the work that is left, for one search of the parts.


class Sharing:
    """One tag budget among several problems."""

    rounds = 200  # After half of them, the first split that has an answer is taken.
    work_limits = 2  # Each problem is solved several times, so the search gets this many of the caller's limits.
    reserve = 0.2  # The share of the limit that a split's proofs get even when the work has run out.
