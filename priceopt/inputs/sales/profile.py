"""What a sales file holds of a region, in brief, so that it can be compared with other tables without its rows."""

from collections import Counter

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field

_SAMPLE_ROWS = 64


class RegionProfile(BaseModel):
    days: dict[int, int] = Field(default_factory=dict)
    """The number of rows of each day since 1970."""
    stores: list[str] = Field(default_factory=list)
    latest: list[tuple[int, str, float, float]] = Field(default_factory=list)
    """The day, SKU, price and units of some of the latest rows that are off promotion."""

    @classmethod
    def of(cls, table: pa.Table, stores: pa.StringArray, skus: pa.StringArray) -> "RegionProfile":
        """`table` has the ROWS schema and at least one row."""
        day = table["day"].cast(pa.int32()).to_numpy()
        first = int(day.min())
        counts = np.bincount(day - first)
        days = np.flatnonzero(counts)
        if len(stores) > 1:
            stores = stores.filter(np.bincount(table["store"].to_numpy(), minlength=len(stores)) > 0)

        recent = np.cumsum(counts[days[::-1]]) >= min(_SAMPLE_ROWS, len(day))
        rows = np.flatnonzero(day >= first + days[::-1][np.argmax(recent)])
        rows = rows[:: max(1, len(rows) // _SAMPLE_ROWS)]
        rows = rows[table["promo"].to_numpy()[rows] == 0]
        values = (table[name].to_numpy()[rows].tolist() for name in ("price", "units"))
        latest = zip(day[rows].tolist(), skus.take(table["sku"].to_numpy()[rows]).to_pylist(), *values, strict=True)
        return cls.model_construct(
            days=dict(zip((days + first).tolist(), counts[days].tolist(), strict=True)),
            stores=sorted(filter(None, stores.to_pylist())),
            latest=sorted(latest)[-_SAMPLE_ROWS:],
        )

    @classmethod
    def joined(cls, profiles: list["RegionProfile"]) -> "RegionProfile":
        if len(profiles) == 1:
            return profiles[0]
        days: Counter[int] = Counter()
        for profile in profiles:
            days.update(profile.days)
        return cls.model_construct(
            days=dict(days),
            stores=sorted({store for profile in profiles for store in profile.stores}),
            latest=sorted(row for profile in profiles for row in profile.latest)[-_SAMPLE_ROWS:],
        )

    @property
    def rows(self) -> int:
        return sum(self.days.values())
