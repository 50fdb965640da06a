// The one list of what the reader has decided. Every control, total, file and printout is derived from it.

import { counted, loadChain, plainPrice, published, regionNamed, regions, shared, stamp } from "./rows.js";

/**
 * @import { Region, Row, Totals } from "./rows.js"
 * @typedef {object} Decision
 * @property {string} region Where it was made. Only that region's line changes it.
 * @property {boolean} everywhere It also holds in each region that has no decision of its own.
 * @property {string} sku
 * @property {number | string | null} price Null is a veto: no new tag. Text is a slip, kept as it was typed.
 * @property {string} note
 */

/** @type {Map<string, Decision>} */
export const decisions = new Map();
/** Fires "change" once the list has changed. */
export const changes = new EventTarget();

const EVERYWHERE = "";
/** @param {string} region @param {string} sku */
const keyOf = (region, sku) => `${region}\n${sku}`;
/** @param {Decision} decision */
const placeOf = (decision) => keyOf(decision.everywhere ? EVERYWHERE : decision.region, decision.sku);
/** @param {Decision} decision */
const record = (decision) => decisions.set(placeOf(decision), decision);

/** @param {Row} row */
export const decisionOn = (row) =>
  decisions.get(keyOf(row.region.name, row.sku)) ?? decisions.get(keyOf(EVERYWHERE, row.sku));

/** The decision that was made on this very line. @param {Row} row */
export function ownDecision(row) {
  const decision = decisionOn(row);
  return decision?.region === row.region.name ? decision : undefined;
}

/** What an approval would publish. @param {Row} row */
export function priceOf(row) {
  const price = decisionOn(row)?.price;
  return typeof price === "number" ? price : price === null ? row.live ?? row.proposed : row.proposed;
}

/** Whether an approval would send a tag. @param {Row} row */
export function getsTag(row) {
  const price = decisionOn(row)?.price;
  if (price === null && row.live === null) return false;
  return price === null || typeof price === "number" ? row.needsTag(priceOf(row)) : row.hasTag;
}

/** @param {Decision | undefined} decision */
export const isSlip = (decision) => typeof decision?.price === "string";

/** @param {Decision | undefined} decision */
export function withdraw(decision) {
  if (decision) decisions.delete(placeOf(decision));
}

/** The decision that would change nothing. @param {Row} row */
const undecided = (row) => (row.live === null && !row.hasTag ? null : row.proposed);

/**
 * Replace the line's own decision, keeping the note and reach of `like`. A price that would stand anyway is none.
 * @param {Row} row @param {Decision["price"]} price
 */
export function decide(row, price, like = ownDecision(row)) {
  const { everywhere = false, note = "" } = like ?? {};
  withdraw(ownDecision(row));
  if (price === undecided(row) && !everywhere && !note && !decisionOn(row)) return;
  record({ region: row.region.name, everywhere, sku: row.sku, price, note });
}

/** Change the note or the reach of what the line shows. @param {Row} row @param {Partial<Decision>} change */
export function amend(row, change) {
  const shown = decisionOn(row) ?? { price: undecided(row), note: "" };
  const everywhere = ownDecision(row)?.everywhere ?? false;
  decide(row, shown.price, { ...shown, region: row.region.name, sku: row.sku, everywhere, ...change });
}

/** In minor units, or else the text. A decimal comma is as good as a point. @param {string} text */
export function typedPrice(text) {
  const [, major, minor = ""] = /^(\d{0,9})(?:[.,](\d+))?$/.exec(text.trim()) ?? [];
  if (major === undefined || minor.length > shared.decimals) return text;
  return Number(major + minor.padEnd(shared.decimals, "0")) || text;
}

/** The region's listed rows that a decision holds for. @param {Region} region */
export function decidedRows(region, skus = decidedSkus()) {
  return skus.flatMap((sku) => region.bySku.get(sku) ?? []).filter(decisionOn);
}

export const decidedSkus = () => [...new Set([...decisions.values()].map(({ sku }) => sku))];

const sentTags = stamp.tags && new Map(stamp.tags);

/** A region's figures, without the decisions and with them. @param {Region} region @returns {Totals[]} */
export function totalsOf(region, skus = decidedSkus()) {
  /** @param {Row[]} rows @param {(row: Row) => number} price @param {(row: Row) => boolean} hasTag */
  const at = (rows, price, hasTag) => {
    const totals = { ...region.planned, tags: sentTags?.get(region.name) ?? region.planned.tags };
    for (const row of rows) {
      const { upliftGain, avoidedGain, basketGain } = row.at(price(row));
      totals.tags += Number(hasTag(row)) - Number(row.hasTag);
      totals.uplift += upliftGain;
      totals.avoidedLoss += avoidedGain;
      totals.basketRise += basketGain;
    }
    return totals;
  };
  return [
    at(region.edited, (row) => row.proposed, (row) => row.hasTag),
    at([...new Set([...region.edited, ...decidedRows(region, skus)])], priceOf, getsTag),
  ];
}

/** The same for the chain, with the tags that take back a region which the run no longer has. @returns {Totals[]} */
export function chainTotals() {
  const skus = decidedSkus();
  const parts = regions.map((region) => totalsOf(region, skus));
  const others = (stamp.tags ?? []).reduce((sum, [region, tags]) => sum + (regionNamed.has(region) ? 0 : tags), 0);
  return [0, 1].map((side) => {
    /** @param {keyof Totals} name */
    const sum = (name) => parts.reduce((total, part) => total + part[side][name], 0);
    return {
      tags: sum("tags") + others,
      uplift: sum("uplift"),
      avoidedLoss: sum("avoidedLoss"),
      basket: sum("basket"),
      basketRise: sum("basketRise"),
    };
  });
}

// The browser keeps the list for each run, so that it outlives a reload and two tabs show the same.

const DRAFT = `priceopt decisions 1 ${shared.week} ${stamp.run || JSON.stringify(shared.regions)}`;
export let isKept = true;

/** Call it after any change to the list. */
export function commit() {
  try {
    if (decisions.size) localStorage.setItem(DRAFT, JSON.stringify([...decisions.values()]));
    else localStorage.removeItem(DRAFT);
    isKept = true;
  } catch {
    isKept = false;
  }
  changes.dispatchEvent(new Event("change"));
}

export function restore() {
  try {
    const draft = JSON.parse(localStorage.getItem(DRAFT) ?? "[]");
    decisions.clear();
    draft.forEach(record);
  } catch {
    isKept = false;
  }
  changes.dispatchEvent(new Event("change"));
}

// The list as the table that `priceopt approve` reads. An empty price there means the baseline's, so a veto of a
// product whose live price is another is written as that price.

const COLUMNS = ["region", "sku", "price", "note", "week", "run"];
/** Before a slip, so that an approval refuses it and cannot read another price into it. */
const SLIP = "not a price: ";
const FORMULA = /^[=+\-@＝＋－＠]/;

export function decisionsCsv() {
  /** @param {string} region @param {string} sku */
  const kept = (region, sku) => {
    const prices = published.get(region)?.get(sku);
    return prices && prices.live !== prices.baseline ? plainPrice(prices.live) : "";
  };
  const rows = [...decisions.values()].flatMap(({ region, everywhere, sku, price, note }) => {
    const place = everywhere ? EVERYWHERE : region;
    if (price !== null) return [[place, sku, typeof price === "number" ? plainPrice(price) : SLIP + price, note]];
    const others = everywhere
      ? [...published.keys()].filter((name) => kept(name, sku) && !decisions.has(keyOf(name, sku)))
      : [];
    return [place, ...others].map((name) => [name, sku, kept(name, sku), note]);
  });
  /** @param {string} text */
  const cell = (text) => {
    const safe = FORMULA.test(text.trim()) ? `'${text.trim()}` : text.trim();
    return /[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  return [COLUMNS, ...rows.map((row) => [...row, shared.week, stamp.run])].map((row) => `${row.map(cell).join(",")}\n`)
    .join("");
}

/** Also as a spreadsheet saves it, with semicolons or tabs. @param {string} text */
function parseCsv(text) {
  const separator = /[,;\t]/.exec(text)?.[0] ?? ",";
  const field = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r\\n?|\\n|$)`, "g");
  /** @type {string[][]} */
  const rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(field)) {
    const cell = quoted?.replaceAll('""', '"') ?? plain;
    rows[rows.length - 1].push(cell.startsWith("'") && FORMULA.test(cell.slice(1)) ? cell.slice(1) : cell);
    if (end !== separator) rows.push([]);
  }
  return rows;
}

/** Add a saved table to the list, whole or not at all. Gives what to tell the reader. @param {string} text */
export async function loadDecisions(text) {
  await loadChain();
  const [header, ...lines] = parseCsv(text);
  const columns = COLUMNS.map((name) => header.findIndex((cell) => cell.trim().toLowerCase() === name));
  if (columns[1] < 0 || columns[2] < 0) return "Nothing was loaded. Choose a CSV file with the columns sku and price.";
  /** @type {Decision[]} */
  const loaded = [];
  const faults = [];
  let isOtherRun = false;
  for (const [index, line] of lines.entries()) {
    if (!line.some((cell) => cell.trim())) continue;
    const [region, sku, price, note, week, run] = columns.map((column) => line[column]?.trim() ?? "");
    const stocking = regions.filter((each) => (!region || each.name === region) && each.bySku.has(sku));
    const mayBeUnlisted = stamp.isPart || (shared.abridged && regionNamed.has(region));
    if (week && week !== shared.week) faults.push(`Row ${index + 2} is for ${week}, not ${shared.week}.`);
    else if (!stocking.length && !mayBeUnlisted) {
      faults.push(`Row ${index + 2}: ${region || "the plan"} has no SKU ${sku}.`);
    }
    isOtherRun ||= Boolean(run) && run !== stamp.run;
    loaded.push({
      region,
      everywhere: !region,
      sku,
      price: price.startsWith(SLIP) ? price.slice(SLIP.length) : price ? typedPrice(price) : null,
      note,
    });
  }
  const inFile = new Map(loaded.map((decision) => [placeOf(decision), decision]));
  const twice = loaded.find((decision) => inFile.get(placeOf(decision))?.price !== decision.price);
  if (twice) faults.push(`SKU ${twice.sku} has two prices.`);
  if (faults.length) {
    const more = faults.length > 3 ? ` And ${faults.length - 3} more.` : "";
    return `Nothing was loaded. ${faults.slice(0, 3).join(" ")}${more}`;
  }

  // An empty price is no veto where another is live: it takes the product back to the baseline.
  for (const decision of loaded.filter(({ price }) => price === null)) {
    for (const region of decision.everywhere ? published.keys() : [decision.region]) {
      const prices = published.get(region)?.get(decision.sku);
      const hasOwnRow = decision.everywhere && inFile.has(keyOf(region, decision.sku));
      if (!prices?.baseline || prices.live === prices.baseline || hasOwnRow) continue;
      inFile.set(keyOf(region, decision.sku), { ...decision, region, everywhere: false, price: prices.baseline });
    }
  }
  const replaced = [...inFile].filter(([place, { price }]) =>
    decisions.has(place) && decisions.get(place)?.price !== price
  );
  inFile.forEach(record);
  for (const decision of decisions.values()) {
    const follows = (/** @type {Region} */ each) =>
      each.bySku.has(decision.sku) && !decisions.has(keyOf(each.name, decision.sku));
    decision.region ||= regions.find(follows)?.name ?? "";
  }
  commit();
  return [
    `Loaded ${counted(loaded.length, "decision")}.`,
    replaced.length ? `The file's price replaced ${counted(replaced.length, "earlier one")}.` : "",
    isOtherRun ? "They were made on another run of this week, so check them against this plan." : "",
  ].join(" ");
}
