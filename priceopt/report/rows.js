"use strict";
// The rows that listing.py packs, and their figures as text. The page's scripts are joined into one, this one first.

const MISSING = "–";
const CONCERNS = ["Forced", "Large", "Thin evidence", "Near a limit", "Loses money"];
const OFTEN_ZERO = { avoidedLoss: 0, deposit: 0, doubtOffset: 0, concerns: 0, profitSlope: 0, unitSlope: 0, netShare: 0 };

const shared = JSON.parse(document.getElementById("shared").textContent);
const SCALE = 10 ** shared.decimals;

function formatter(decimals, { signed = false, before = "", after = "" } = {}) {
  const digits = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return (value) => {
    if (value === null) return MISSING;
    const size = digits.format(Math.abs(value));
    const sign = !/[1-9]/.test(size) ? "" : value < 0 ? "−" : signed ? "+" : "";
    return sign + before + size + after;
  };
}

const whole = formatter(0);
const tenths = formatter(1);
const major = formatter(shared.decimals);
const earning = formatter(shared.decimals, { signed: true, before: shared.symbol });
const change = formatter(1, { signed: true, after: "%" });
const margin = formatter(0, { after: "%" });
const price = (minor) => major(minor / SCALE);
const plainPrice = (minor) => (minor / SCALE).toFixed(shared.decimals);
const units = (value) => (value < 10 ? tenths(value) : whole(value));
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

const marginAt = (row, minor) => (row.costWithVat === null ? null : 100 * (1 - row.costWithVat / (minor - row.deposit)));
const concernsOf = (row) => CONCERNS.filter((_, bit) => row.concerns & (1 << bit));

function readRows(columns, region) {
  return columns.product.map((product, index) => {
    const row = { ...OFTEN_ZERO, region, urgency: -index };
    for (const name in columns) row[name] = columns[name][index];
    [row.sku, row.description, row.size, row.category, row.brand, row.gtin, row.family] = shared.products[product];
    return Object.assign(row, {
      name: row.description || row.sku,
      reason: region.phrases[row.reason] ?? "",
      evidence: region.phrases[row.evidence],
      forced: Boolean(row.concerns & 1),
      move: 100 * (row.newPrice / row.oldPrice - 1),
      margin: marginAt(row, row.newPrice),
      oldMargin: marginAt(row, row.oldPrice),
    });
  });
}

const articles = [...document.querySelectorAll(".region")];
const parsed = new Map();

// A large run's sections are compressed.
async function textOf(script) {
  if (script.type !== "application/zlib") return script.textContent;
  const packed = atob(script.textContent);
  const bytes = new Uint8Array(packed.length).map((_, index) => packed.charCodeAt(index));
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).text();
}

// A region's name, and its rows under `changes` and `held`. They are parsed when first asked for.
async function regionOf(article) {
  const text = parsed.has(article) || (await textOf(article.querySelector("script.rows")));
  if (!parsed.has(article)) {
    const region = JSON.parse(text);
    for (const listing of ["changes", "held"]) region[listing] = readRows(region[listing], region);
    region.bySku = new Map([...region.changes, ...region.held].map((row) => [row.sku, row]));
    parsed.set(article, region);
  }
  return parsed.get(article);
}

async function regionsOf(chosen) {
  const regions = [];
  for (const article of chosen) regions.push(await regionOf(article));
  return regions;
}

// The row's figures at another price. Only this price is taken to differ from the plan, as in repricing.py.
function repriced(row, minor) {
  const doubtOffset = minor === row.oldPrice ? row.doubtOffset : 0;
  const step = minor + doubtOffset - (row.newPrice + (row.newPrice === row.oldPrice ? row.doubtOffset : 0));
  const rate = row.netShare / SCALE;
  const linearUnits = row.unitsAfter - row.unitSlope * step;
  // Once it sells nothing, a higher price sends no more shoppers to its rivals.
  const felt = linearUnits < 0 && row.unitSlope > 0 ? row.unitsAfter / row.unitSlope : step;
  const gain = felt * (row.profitSlope - rate * row.unitSlope * felt);
  const earned = minor === row.oldPrice ? 0 : row.contribution + row.avoidedLoss + gain;
  const avoidedLoss = Math.min(Math.max(earned, 0), row.avoidedLoss);
  return {
    ...row,
    step,
    upliftGain: gain + row.avoidedLoss - avoidedLoss,
    avoidedGain: avoidedLoss - row.avoidedLoss,
    newPrice: minor,
    move: 100 * (minor / row.oldPrice - 1),
    margin: marginAt(row, minor),
    unitsAfter: Math.max(linearUnits, 0),
    contribution: earned - avoidedLoss,
    avoidedLoss,
  };
}

function rowTexts(row) {
  const error = row.standardError === null ? "" : ` ± ${tenths(row.standardError)}`;
  const elasticity = row.elasticity === null ? "" : `Elasticity ${tenths(row.elasticity)}${error}`;
  return {
    region: row.region.name,
    otherRegions: row.otherRegions ? `; also changes in ${counted(row.otherRegions, "other region")}` : "",
    name: row.name,
    about: [row.description && row.sku, row.size, row.category].filter(Boolean).join(" · "),
    oldPrice: price(row.oldPrice),
    move: change(row.move),
    margin: margin(row.margin),
    oldMargin: row.oldMargin === null ? "" : `was ${margin(row.oldMargin)}`,
    unitsAfter: units(row.unitsAfter),
    oldUnits: `was ${units(row.unitsBefore)}`,
    contribution: earning(row.contribution),
    avoidedLoss: row.avoidedLoss ? `${earning(row.avoidedLoss)} forced` : "",
    reason: row.reason,
    evidence: [elasticity, row.evidence && `evidence: ${row.evidence}`].filter(Boolean).join(", "),
  };
}
