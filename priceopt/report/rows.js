// The plan as the page holds it: the rows that listing.py packs, and what each would earn at another price.
// Prices are in minor units throughout. page.py joins the page's modules into one script, so top-level names are unique.

/**
 * @typedef {{ uplift: number, avoidedLoss: number, tags: number, basket: number, basketRise: number }} Totals
 * @typedef {[sku: string, description: Words, size: Words, category: Words, brand: Words, gtin: Words, family: Words]} Product
 * @typedef {string | null} Words
 * @typedef {{ words: string, side: number, required: boolean, prices: (number | null)[] }} Limit
 * @typedef {[dear: number, cheap: number, ratio: number, dearDeposit: number, cheapDeposit: number, fault: number, rule: number]} Gap
 * @typedef {object} Packed A region's data. A column of zeros is left out, and words are positions in `phrases`.
 * @property {Record<string, number[]>} columns
 * @property {Words[]} phrases
 * @property {boolean} editable
 * @property {Limit[]} limits
 * @property {[start: number, stop: number, step: number][][]} endings
 * @property {Gap[]} gaps
 */

/** @param {string} id */
const jsonOf = (id) => JSON.parse(document.getElementById(id)?.textContent ?? "");

/**
 * @type {{ week: string, symbol: string, decimals: number, abridged: boolean, products: Product[], facts: [string, string][],
 *   regions: [name: string, totals: Totals][], urgent: [region: number, row: number, otherRegions: number][] }}
 */
export const shared = jsonOf("shared");

/**
 * How the run stood when the page was fetched. See `Stamp` in page.py.
 * @type {{ run: string, keepsLive: boolean, isPart: boolean, tags: [region: string, tags: number][] | null,
 *   live: [region: string, prices: [sku: string, baseline: number, live: number][]][], resent: [region: string, skus: string[]][] }}
 */
export const stamp = jsonOf("stamp");

export const SCALE = 10 ** shared.decimals;
const DECIDED_EARLIER = "decided at an earlier approval";
const CONCERNS = ["Forced", "Large", "Thin evidence", "Near a limit", "Loses money"];

/** By region and SKU, the prices that a published revision of this week has changed. */
export const published = new Map(
  stamp.live.map(([region, prices]) => {
    return [region, new Map(prices.map(([sku, baseline, live]) => [sku, { baseline, live }]))];
  }),
);
const resent = new Map(stamp.resent.map(([region, skus]) => [region, new Set(skus)]));

/** One product in one region. It never changes: decisions.js has what the reader makes of it. */
export class Row {
  /** @param {Region} region @param {Packed} packed @param {number} index Rows come in the order of review. */
  constructor(region, packed, index) {
    /** @param {string} name */
    const number = (name) => packed.columns[name]?.[index] ?? 0;
    /** @param {string} name @returns {number | null} */
    const optional = (name) => (packed.columns[name] ? packed.columns[name][index] : 0);
    this.region = region;
    this.packed = packed;
    this.index = index;
    this.product = number("product");
    const [sku, description, size, category, , gtin, family] = shared.products[this.product];
    this.sku = sku;
    this.description = description;
    this.name = description || sku;
    this.size = size;
    this.category = category;
    this.gtin = gtin;
    this.family = family;
    this.evidence = packed.phrases[number("evidence")];
    this.lock = packed.phrases[number("lock")];
    this.concerns = number("concerns");
    this.forced = Boolean(this.concerns & 1);
    this.held = Boolean(number("held"));
    this.isNew = Boolean(number("isNew"));
    /** Where the cost has moved and the price stays: the margin when that was set, and what the move takes a week. */
    this.costMove = number("costMoved") ? { margin: number("marginThen"), weekly: number("weeklyCost") } : null;
    this.elasticity = optional("elasticity");
    this.standardError = optional("standardError");

    this.oldPrice = number("oldPrice");
    this.newPrice = this.oldPrice + number("step");
    /** What the shelf shows. A new product has no price until its first is published. */
    this.live = published.get(region.name)?.get(sku)?.live ?? (this.isNew ? null : this.oldPrice);
    /** What an approval without decisions publishes. */
    this.proposed = stamp.keepsLive ? this.live ?? this.newPrice : this.newPrice;
    this.reason = (this.proposed === this.newPrice ? packed.phrases[number("reason")] : DECIDED_EARLIER) ?? "";
    /** Whether such an approval sends a tag. It sends none for a first price that an earlier one has withheld. */
    this.hasTag = this.live === null ? !this.held && !stamp.keepsLive : this.needsTag(this.proposed);
    this.doubtOffset = number("doubtOffset");
    this.deposit = number("deposit");
    this.costWithVat = optional("costWithVat");
    this.minChange = number("minChange");
    this.endings = packed.endings[number("endings")] ?? [];

    this.unitsBefore = number("unitsBefore");
    this.unitsAfter = number("unitsAfter");
    this.contribution = number("contribution");
    this.avoidedLoss = number("avoidedLoss");
    this.profitSlope = number("profitSlope");
    this.unitSlope = number("unitSlope");
    this.netShare = number("netShare");
  }

  get marks() {
    return CONCERNS.filter((_, bit) => this.concerns & (1 << bit));
  }

  /** Whether the stores get a tag at this price. Some go out again, as when their text has changed. @param {number} price */
  needsTag(price) {
    return price !== this.live || Boolean(resent.get(this.region.name)?.has(this.sku));
  }

  /** A doubtful price that stays counts as the last trusted one. @param {number} price */
  trusted(price) {
    return price === this.oldPrice ? price + this.doubtOffset : price;
  }

  /** In percent. @param {number} price */
  marginAt(price) {
    return this.costWithVat === null ? null : 100 * (1 - this.costWithVat / (price - this.deposit));
  }

  /** Its figures if this price alone differs from the plan. The gains are the whole region's. @param {number} price */
  at(price) {
    const step = this.trusted(price) - this.trusted(this.newPrice);
    const linearUnits = this.unitsAfter - this.unitSlope * step;
    // Once it sells nothing, a higher price sends no more shoppers to its substitutes.
    const felt = linearUnits < 0 && this.unitSlope > 0 ? this.unitsAfter / this.unitSlope : step;
    const gain = felt * (this.profitSlope - (this.netShare / SCALE) * this.unitSlope * felt);
    const earned = price === this.oldPrice ? 0 : this.contribution + this.avoidedLoss + gain;
    const avoidedLoss = step ? Math.min(Math.max(earned, 0), this.avoidedLoss) : this.avoidedLoss;
    return {
      price,
      move: this.isNew ? null : 100 * (price / this.oldPrice - 1),
      margin: this.marginAt(price),
      units: Math.max(linearUnits, 0),
      contribution: earned - avoidedLoss,
      avoidedLoss,
      upliftGain: gain + this.avoidedLoss - avoidedLoss,
      avoidedGain: avoidedLoss - this.avoidedLoss,
      basketGain: (this.unitsBefore * step) / SCALE,
    };
  }
}

/** A region's rows are unpacked when they are first wanted. Until then it has none. */
export class Region {
  /** @param {Element} article @param {number} position */
  constructor(article, position) {
    this.article = article;
    this.name = shared.regions[position][0];
    this.planned = shared.regions[position][1];
    this.isLoaded = false;
    /** @type {Row[]} */
    this.rows = [];
    /** @type {Map<string, Row>} */
    this.bySku = new Map();
    /** @type {Map<Words, Row[]>} */
    this.families = new Map();
    /** The rows whose price an earlier approval has changed. @type {Row[]} */
    this.edited = [];
    /** @type {Promise<void> | undefined} */
    this.loading = undefined;
  }

  load() {
    return this.loading ??= textOf(this.article.querySelector("script.rows")).then((text) => {
      /** @type {Packed} */
      const packed = JSON.parse(text);
      this.rows = packed.columns.product.map((_, index) => new Row(this, packed, index));
      for (const row of this.rows) {
        this.bySku.set(row.sku, row);
        if (row.family) this.families.get(row.family)?.push(row) ?? this.families.set(row.family, [row]);
      }
      this.edited = this.rows.filter((row) => row.proposed !== row.newPrice);
      this.isLoaded = true;
    });
  }
}

export const regions = [...document.querySelectorAll(".region")].map((article, position) =>
  new Region(article, position)
);
export const regionNamed = new Map(regions.map((region) => [region.name, region]));
export const isChainLoaded = () => regions.every((region) => region.isLoaded);

/** @type {Promise<Row[]> | undefined} */
let chain;

/** Every row of the page, with each product's regions side by side. */
export function loadChain() {
  return chain ??= (async () => {
    for (const region of regions) await region.load();
    return regions.flatMap((region) => region.rows).sort((a, b) => a.product - b.product);
  })();
}

/** The contents of a script element, which are compressed where they are large. @param {Element | null} script */
export async function textOf(script) {
  const text = script?.textContent ?? "";
  if (script?.getAttribute("type") !== "application/zlib") return text;
  const packed = atob(text);
  const bytes = new Uint8Array(packed.length).map((_, index) => packed.charCodeAt(index));
  return await new Response(new Response(bytes).body?.pipeThrough(new DecompressionStream("deflate"))).text();
}

/** @param {number} decimals @returns {(value: number | null) => string} */
export function formatter(decimals, { signed = false, before = "", after = "" } = {}) {
  const digits = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return (value) => {
    if (value === null) return "–";
    const size = digits.format(Math.abs(value));
    const sign = !/[1-9]/.test(size) ? "" : value < 0 ? "−" : signed ? "+" : "";
    return sign + before + size + after;
  };
}

export const whole = formatter(0);
/** @param {number} minor */
export const plainPrice = (minor) => (minor / SCALE).toFixed(shared.decimals);
/** @param {number} number @param {string} noun */
export const counted = (number, noun, plural = `${noun}s`) => `${whole(number)} ${number === 1 ? noun : plural}`;
