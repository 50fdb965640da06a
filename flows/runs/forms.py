"""The parameters that analysts fill in, and what they may and may not change."""

import json
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict, Field

from priceopt.errors import InputError, Notice
from priceopt.inputs import parse_overrides

# A parameter must not say where files go, nor switch off approval or the sanity limits.
_OPEN_TABLES = (
    "rules",
    "regions",
    "categories",
    "suppliers",
    "brands",
    "key_items",
    "skus",
    "chain",
    "demand",
    "solver",
)


class RuleOverrides(BaseModel):
    """For this run alone. An empty field leaves priceopt.toml in force."""

    model_config = ConfigDict(extra="forbid")

    max_changes: str = Field("", title="Tag budget", description="Tags for each region, such as 500 or 5%.")
    min_change: str = Field("", title="Minimum change", description="Such as 0.10 or 3%.")
    max_increase: str = Field("", title="Largest rise", description="Such as 15%.")
    max_decrease: str = Field("", title="Largest cut", description="Such as 15%.")
    max_index_rise: str = Field("", title="Price index cap", description="Such as 1%.")
    other: list[str] = Field([], title="Other settings", description="Such as rules.cooldown_weeks=4.")

    def as_settings(self, regions: Sequence[str]) -> dict[str, object]:
        """With regions named, the fields go into those regions' own tables, which would otherwise win."""
        tables = [f"regions.{_quoted(region)}" for region in regions] or ["rules"]
        fields = {name: value.strip() for name, value in self if isinstance(value, str) and value.strip()}
        overrides = parse_overrides(
            [*(f"{table}.{name}={value}" for table in tables for name, value in fields.items()), *self.other]
        )
        for key in overrides:
            if key.partition(".")[0] not in _OPEN_TABLES:
                advice = f"a run can override only {', '.join(_OPEN_TABLES)}; change {key} in priceopt.toml"
                raise InputError(Notice("bad override", advice))
        return dict(overrides)


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
