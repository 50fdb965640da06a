"""A new product and a successor for the synthetic chain.

Both are products of the chain, so its shoppers know what to do with them. Only the files are told otherwise: one has no
past, and the other's past belongs to a larger pack.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from priceopt.sample.chain import SampleChain
from priceopt.weeks import Week

_OLD_PACK = 1.25
"""The size of the pack that is replaced, over that of its successor."""
_FEWEST_PRODUCTS = 16


@dataclass(frozen=True)
class Launches:
    week: Week
    newcomer: str = ""
    successor: str = ""

    @classmethod
    def of(cls, chain: SampleChain) -> Self:
        """Two products that are in no family and are sold by size. A chain that is too small for it has none."""
        plain = pc.field("family").is_null() & ~pc.field("key_item") & pc.field("unit").isin(["g", "ml"])
        free = chain.products.filter(~chain.history.locked[chain.catalogue.line])
        skus = free.filter(plain)["sku"].to_pylist() if len(free) >= _FEWEST_PRODUCTS else []
        return cls(chain.week, skus[0], skus[-1]) if len(skus) > 1 else cls(chain.week)

    @property
    def _predecessor(self) -> str:
        return f"9{self.successor[1:]}"

    def products(self, products: pa.Table) -> pa.Table:
        if not self.successor:
            return products
        rows = {
            row["sku"]: row | dict.fromkeys(("first_week", "last_week", "replaces")) for row in products.to_pylist()
        }
        old = {"sku": self._predecessor, "gtin": None, "size": rows[self.successor]["size"] * _OLD_PACK}
        rows[self._predecessor] = rows[self.successor] | old | {"last_week": str(self.week + -1)}
        rows[self.newcomer] |= {"first_week": str(self.week)}
        rows[self.successor] |= {"first_week": str(self.week), "replaces": self._predecessor}
        return pa.Table.from_pylist(list(rows.values()))

    def baseline(self, baseline: pa.Table) -> pa.Table:
        is_new = pc.is_in(baseline["sku"], pa.array([self.newcomer, self.successor]))
        return _replaced(
            baseline, **{name: pc.if_else(is_new, None, baseline[name]) for name in ("price", "last_changed")}
        )

    def sales(self, sales: pa.Table) -> pa.Table:
        if not self.successor:
            return sales
        sales = sales.filter(pc.field("sku") != self.newcomer)
        is_old = pc.equal(sales["sku"], self.successor).to_numpy()
        packs = np.where(is_old, _OLD_PACK, 1.0)
        return _replaced(
            sales,
            sku=pc.if_else(is_old, self._predecessor, sales["sku"].cast(pa.string())),
            price=np.round(sales["price"].to_numpy() * packs, 2),
            units=np.rint(sales["units"].to_numpy() / packs).astype(np.int64),
        )


def _replaced(table: pa.Table, **columns: object) -> pa.Table:
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})
