"""What a run is asked to price, and the state of the root when it began."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from priceopt.inputs import WeekInputs, read_settings, read_week
from priceopt.publishing import Revision, live_revision
from priceopt.storage import Root
from priceopt.weeks import Week


@dataclass(frozen=True)
class RunInputs:
    root: Root
    inputs: WeekInputs
    regions: tuple[str, ...]
    live: Revision | None

    @property
    def whole_chain(self) -> bool:
        return len(self.regions) == len(self.inputs.regions)


def read_run_inputs(
    root: Root, week: Week, regions: Sequence[str] = (), overrides: Mapping[str, object] | None = None
) -> RunInputs:
    """Read and validate all but the sales. Without `regions`, every region of the baseline is priced."""
    # Before the inputs, so that a slow run on old inputs cannot replace a revision made from newer ones.
    live = live_revision(root, week)
    inputs = read_week(root, week, read_settings(root, overrides or {}))
    asked = {inputs.region(region).region for region in regions}
    return RunInputs(root, inputs, tuple(sorted(asked or inputs.regions)), live)
