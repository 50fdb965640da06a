"use strict";
// Shows one region at a time and fills its tables. Text reaches the page only through textContent.

const PRINTED_ROWS = 100;
const MISSING = "–";
const FILTERS = {
  all: () => true,
  rises: (row) => row.move > 0,
  cuts: (row) => row.move < 0,
  forced: (row) => row.forced,
};
const LISTINGS = {
  changes: { firstSort: "contribution", pageRows: 15 },
  held: { firstSort: "unitsAfter", pageRows: 8 },
};

const shared = JSON.parse(document.getElementById("shared").textContent);
const collator = new Intl.Collator("en", { numeric: true });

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
const price = (minor) => major(minor / 10 ** shared.decimals);
const units = (value) => (value < 10 ? tenths(value) : whole(value));

// So that "creme" finds "Crème".
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function readRows(columns, phrases) {
  return columns.product.map((product, index) => {
    const row = {};
    for (const name in columns) row[name] = columns[name][index];
    [row.sku, row.description, row.size, row.category, row.brand, row.gtin] = shared.products[product];
    const marginAt = (minor) => (row.costWithVat === null ? null : 100 * (1 - row.costWithVat / minor));
    return Object.assign(row, {
      name: row.description || row.sku,
      reason: phrases[row.reason] ?? "",
      evidence: phrases[row.evidence],
      move: 100 * (row.newPrice / row.oldPrice - 1),
      margin: marginAt(row.newPrice),
      oldMargin: marginAt(row.oldPrice),
    });
  });
}

function rowTexts(row) {
  const error = row.standardError === null ? "" : ` ± ${tenths(row.standardError)}`;
  const elasticity = row.elasticity === null ? "" : `Elasticity ${tenths(row.elasticity)}${error}`;
  return {
    name: row.name,
    about: [row.description && row.sku, row.size, row.category].filter(Boolean).join(" · "),
    oldPrice: price(row.oldPrice),
    newPrice: price(row.newPrice),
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

class Listing {
  constructor(section, rows) {
    const { firstSort, pageRows } = LISTINGS[section.dataset.listing];
    this.section = section;
    this.rows = rows;
    this.pageRows = pageRows;
    this.template = document.getElementById(`${section.dataset.listing}-row`).content.firstElementChild;
    this.search = section.querySelector("input");
    this.filter = section.querySelector("[name=filter]");
    this.category = section.querySelector("[name=category]");

    const categories = [...new Set(rows.map((row) => row.category))].filter(Boolean).sort(collator.compare);
    for (const name of categories) this.category.add(new Option(name, name));
    this.category.hidden = categories.length < 2;

    section.addEventListener("input", () => this.select());
    section.addEventListener("click", ({ target }) => {
      if (target.dataset.sort) this.sort(target.dataset.sort);
      if (target.dataset.turn) this.turn(Number(target.dataset.turn));
    });
    this.sort(firstSort);
  }

  // Figures start with the largest and words with A; a second click turns the order round. Gaps always come last.
  sort(key) {
    const heading = this.section.querySelector(`[data-sort=${key}]`).parentElement;
    const numeric = heading.classList.contains("number");
    const before = heading.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : numeric;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");

    const compare = numeric ? (a, b) => a - b : collator.compare;
    const direction = descending ? -1 : 1;
    this.rows.sort((a, b) => (a[key] === null) - (b[key] === null) || direction * compare(a[key], b[key]));
    this.select();
  }

  select() {
    const words = fold(this.search.value).split(/\s+/).filter(Boolean);
    const wanted = FILTERS[this.filter?.value ?? "all"];
    const category = this.category.value;
    const mentions = (row, word) => {
      row.words ??= fold([row.sku, row.description, row.size, row.category, row.brand, row.gtin, row.reason].join(" "));
      return row.words.includes(word);
    };
    this.matches = this.rows.filter(
      (row) => wanted(row) && (!category || row.category === category) && words.every((word) => mentions(row, word)),
    );
    this.page = 0;
    this.draw();
  }

  hasPage(page) {
    return page >= 0 && page * this.pageRows < this.matches.length;
  }

  turn(pages) {
    if (!this.hasPage(this.page + pages)) return;
    this.page += pages;
    this.draw();
  }

  draw(first = this.page * this.pageRows, length = this.pageRows) {
    const rows = this.matches.slice(first, first + length);
    this.section.querySelector("tbody").replaceChildren(...rows.map((row) => this.element(row)));
    const filtered = this.matches.length < this.rows.length ? `, chosen from ${whole(this.rows.length)}` : "";
    this.section.querySelector("[role=status]").textContent = rows.length
      ? `${whole(first + 1)}–${whole(first + rows.length)} of ${whole(this.matches.length)}${filtered}`
      : "Nothing matches.";
    for (const button of this.section.querySelectorAll("[data-turn]")) {
      // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
      button.setAttribute("aria-disabled", !this.hasPage(this.page + Number(button.dataset.turn)));
      button.hidden = !this.hasPage(1);
    }
  }

  element(row) {
    const element = this.template.cloneNode(true);
    const texts = rowTexts(row);
    for (const slot of element.querySelectorAll("[data-text]")) slot.textContent = texts[slot.dataset.text];
    element.classList.toggle("cut", row.move < 0);
    element.classList.toggle("forced", Boolean(row.forced));
    return element;
  }
}

const regions = [...document.querySelectorAll(".region")];
const opened = new Map();

function listingsOf(region) {
  if (!opened.has(region)) {
    const data = JSON.parse(region.querySelector("script").textContent);
    const open = (section) => new Listing(section, readRows(data[section.dataset.listing], data.phrases));
    opened.set(region, [...region.querySelectorAll(".listing")].map(open));
  }
  return opened.get(region);
}

function showRegion() {
  const named = regions.find((region) => `#${region.id}` === location.hash);
  const shown = named ?? regions[0];
  listingsOf(shown);
  for (const region of regions) region.classList.toggle("shown", region === shown);
  for (const link of document.querySelectorAll("nav a")) link.setAttribute("aria-current", link.hash === `#${shown.id}`);
  if (named) document.querySelector("nav")?.scrollIntoView();
}

addEventListener("hashchange", showRegion);
addEventListener("beforeprint", () => regions.flatMap(listingsOf).forEach((listing) => listing.draw(0, PRINTED_ROWS)));
addEventListener("afterprint", () => regions.flatMap(listingsOf).forEach((listing) => listing.draw()));
showRegion();
