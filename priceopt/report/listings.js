// The tables of products. A line shows what the list of decisions says, and its controls only change that list.
// Text reaches the page only as text. Nothing moves when a field is left, or the click that left it would miss.

import {
  amend,
  commit,
  decide,
  decisionOn,
  getsTag,
  isSlip,
  ownDecision,
  priceOf,
  typedPrice,
  withdraw,
} from "./decisions.js";
import { counted, formatter, loadChain, plainPrice, regions, SCALE, shared, whole } from "./rows.js";
import { familyApart, faultsOf } from "./rules.js";

/** @import { Region, Row } from "./rows.js" */
/** @import { Decision } from "./decisions.js" */

/**
 * An element that the templates always have.
 * @template {Element} [Kind=HTMLElement] @param {ParentNode} parent @param {string} selector @param {new () => Kind} [kind]
 */
export function find(parent, selector, kind) {
  const element = parent.querySelector(selector);
  if (!(element instanceof (kind ?? HTMLElement))) throw new TypeError(`The page lacks ${selector}`);
  return /** @type {Kind} */ (element);
}

/** @param {string} template */
export const rowFrom = (template) =>
  find(document.importNode(find(document, template, HTMLTemplateElement).content, true), "tr");

const tenths = formatter(1);
const major = formatter(shared.decimals);
const earning = formatter(shared.decimals, { signed: true, before: shared.symbol });
const signedPercent = formatter(1, { signed: true, after: "%" });
const percent = formatter(0, { after: "%" });
/** @param {number} minor */
const shelfPrice = (minor) => major(minor / SCALE);
/** @param {number} value */
const units = (value) => (value < 10 ? tenths(value) : whole(value));

/** Why the row has the price that it would get. @param {Row} row */
export function reasonOf(row) {
  if (!decisionOn(row) || isSlip(decisionOn(row))) return row.reason;
  if (getsTag(row)) return "set by hand";
  return row.live === null ? "withheld by hand" : "kept by hand";
}

/** How a decision for all regions bears on this line, and on the others. @param {Row} row */
function reachOf(row) {
  const decision = decisionOn(row);
  if (!decision?.everywhere) return "";
  if (!ownDecision(row)) return "Follows your decision for all regions. An edit here is for this region alone.";
  const others = regions.flatMap((region) => (region !== row.region && region.bySku.get(row.sku)) || []);
  /** @param {string} words @param {Row[]} rows */
  const where = (words, rows) => {
    const names = rows.slice(0, 3).map((other) => other.region.name).join(", ");
    return rows.length ? `${words} in ${names}${rows.length > 3 ? ` and ${whole(rows.length - 3)} more` : ""}. ` : "";
  };
  const faulty = others.filter((other) => decisionOn(other) === decision && !faultsOf(other).next().done);
  return where("Another decision of yours holds", others.filter(ownDecision)) +
    where("It also gets a warning", isSlip(decision) ? [] : faulty);
}

/** One row on the page. It is refreshed in place, so that the keyboard's focus stays where it is. */
class Line {
  /** @param {Row} row @param {string} place What to say of its region. */
  constructor(row, place) {
    this.row = row;
    this.place = place;
    this.element = rowFrom("#line");
    /** @param {string} name */
    const input = (name) => find(this.element, `[name=${name}]`, HTMLInputElement);
    this.accept = input("accept");
    this.price = input("price");
    this.note = input("note");
    this.everywhere = input("everywhere");
    this.family = find(this.element, "[name=family]");
    this.undo = find(this.element, "[name=undo]");
    /** While a price is being typed: the decision that it replaces, whose note and reach outlast an emptied field.
     * @type {{ like: Decision | undefined } | null} */
    this.typing = null;

    for (const field of [this.price, this.note, this.everywhere]) field.disabled = !row.packed.editable;
    for (const field of this.element.querySelectorAll("[aria-label]")) field.ariaLabel += ` ${row.name}`;
    find(this.element, ".concerns").append(
      ...row.marks.map((mark) => Object.assign(document.createElement("b"), { textContent: mark })),
    );

    /** @param {HTMLElement} control @param {string} event @param {() => void} act */
    const on = (control, event, act) => control.addEventListener(event, () => (act(), commit()));
    on(this.accept, "change", () => {
      if (!this.accept.checked) return decide(row, null);
      withdraw(ownDecision(row));
      decide(row, row.proposed);
    });
    on(this.price, "input", () => {
      this.typing = { like: ownDecision(row) ?? this.typing?.like };
      if (this.price.value.trim()) decide(row, typedPrice(this.price.value), this.typing.like);
      else withdraw(ownDecision(row));
    });
    on(this.note, "input", () => amend(row, { note: this.note.value }));
    on(this.everywhere, "change", () => amend(row, { everywhere: this.everywhere.checked }));
    on(this.undo, "click", () => withdraw(decisionOn(row)));
    on(this.family, "click", () => {
      const isVeto = decisionOn(row)?.price === null;
      for (const other of familyApart(row)) {
        decide(other, isVeto && other.live === row.live ? null : priceOf(row), ownDecision(row) ?? ownDecision(other));
      }
    });
    this.price.addEventListener("focus", () => this.price.select());
    this.price.addEventListener("blur", () => {
      this.typing = null;
      this.refresh();
    });
    this.refresh();
  }

  refresh() {
    const { row, element } = this;
    const decision = decisionOn(row);
    const now = row.at(priceOf(row));
    const costMove = now.move ? null : row.costMove;
    const oldMargin = now.move ? row.marginAt(row.oldPrice) : costMove?.margin ?? null;
    const error = row.standardError === null ? "" : ` ± ${tenths(row.standardError)}`;
    const elasticity = row.elasticity === null ? "" : `Elasticity ${tenths(row.elasticity)}${error}`;
    /** @type {Record<string, string>} */
    const texts = {
      name: row.name,
      about: [row.description && row.sku, row.size, row.category].filter(Boolean).join(" · "),
      region: this.place,
      oldPrice: row.isNew ? "New" : shelfPrice(row.oldPrice),
      live: row.live === null || (row.live === row.oldPrice && !row.isNew) ? "" : `live ${shelfPrice(row.live)}`,
      planned: decision && row.proposed !== row.live ? `planned ${shelfPrice(row.proposed)}` : "",
      move: signedPercent(now.move || null),
      margin: percent(now.margin),
      oldMargin: oldMargin === null ? "" : `was ${percent(oldMargin)}`,
      unitsAfter: units(now.units),
      oldUnits: now.move ? `was ${units(row.unitsBefore)}` : "",
      contribution: earning(now.move ? now.contribution : costMove && -costMove.weekly),
      apart: costMove ? "from its cost" : now.avoidedLoss ? `${earning(now.avoidedLoss)} forced` : "",
      reason: row.reason,
      evidence: [elasticity, row.evidence && `evidence: ${row.evidence}`].filter(Boolean).join(", "),
      hint: [...faultsOf(row)].join("\n"),
      reach: reachOf(row),
      note: decision?.note ?? "",
    };
    for (const slot of element.querySelectorAll("[data-text]")) {
      write(slot, texts[slot.getAttribute("data-text") ?? ""]);
    }
    const sends = getsTag(row);
    const classes = {
      cut: (now.move ?? 0) < 0,
      forced: row.forced,
      decided: decision,
      stays: !sends,
      vetoed: !sends && row.hasTag,
    };
    for (const [name, applies] of Object.entries(classes)) element.classList.toggle(name, Boolean(applies));

    this.accept.checked = sends;
    // Ticking it brings back the planned tag, and unticking it the price on the shelf.
    const isFixed = row.live !== null && (sends ? row.needsTag(row.live) : !row.hasTag);
    this.accept.disabled = !row.packed.editable || isFixed;
    if (!this.typing) fill(this.price, typeof decision?.price === "string" ? decision.price : plainPrice(now.price));
    this.price.ariaInvalid = String(isSlip(decision));
    fill(this.note, decision?.note ?? "");
    this.everywhere.checked = Boolean(ownDecision(row)?.everywhere);
    const apart = decision && !isSlip(decision) ? familyApart(row).length : 0;
    this.family.hidden = !apart;
    write(this.family, `Same for ${whole(apart)} more of its family`);
    write(this.undo, decision?.everywhere ? "Undo in all regions" : "Undo");
  }
}

/** Text that is replaced between a press and its release would lose the click. @param {Element} element @param {string} text */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {HTMLInputElement} field @param {string} text */
function fill(field, text) {
  if (field.value !== text) field.value = text;
}

// Searching

/** The words of a text, each after a space, so that "creme" finds "Crème". @param {string} text */
const fold = (text) =>
  ` ${text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replace(/[^\p{L}\p{N}]+/gu, " ")}`;
/** @type {string[] | undefined} */
let foldedProducts;
export const productWords = () => foldedProducts ??= shared.products.map((product) => fold(product.join(" ")));

/** A test of whether a row's product or region has this text. @param {string} text */
function naming(text) {
  const products = productWords().map((words) => words.includes(text));
  const places = new Set(regions.filter(({ name }) => fold(name).includes(text)));
  return (/** @type {Row} */ row) => products[row.product] || places.has(row.region);
}

/** @param {string} word */
function namingOrExplaining(word) {
  const names = naming(` ${word}`);
  const pattern = new RegExp(`\\b${word}`, "i");
  return (/** @type {Row} */ row) => names(row) || pattern.test(row.reason);
}

/**
 * The rows with every word: at the start of a word of the product or region, or if there are none within one, or else
 * at the start of a word of the reason.
 * @param {Row[]} rows @param {string} text
 */
function search(rows, text) {
  const words = fold(text).split(" ").filter(Boolean);
  const ways = [(/** @type {string} */ word) => naming(` ${word}`), naming, namingOrExplaining];
  for (const way of words.length ? ways : []) {
    const found = words.reduce((left, word) => left.filter(way(word)), rows);
    if (found.length) return found;
  }
  return [];
}

/** @param {Row} row */
const isChange = (row) => row.newPrice !== row.oldPrice || row.hasTag || decisionOn(row);

/** @type {Record<string, (row: Row) => unknown>} */
export const FILTERS = {
  all: (row) => isChange(row) && !row.isNew,
  concerns: (row) => row.concerns,
  rises: (row) => !row.isNew && priceOf(row) > row.oldPrice,
  cuts: (row) => !row.isNew && priceOf(row) < row.oldPrice,
  forced: (row) => row.forced,
  tags: getsTag,
  products: () => true,
  decided: decisionOn,
  faulty: (row) => !faultsOf(row).next().done,
  held: (row) => row.held && !row.isNew,
  costs: (row) => row.costMove,
  first: (row) => row.isNew,
};

/** @type {Record<string, (row: Row) => string | number | null>} */
const SORT_KEYS = {
  urgency: (row) => -row.index,
  name: (row) => row.name,
  oldPrice: (row) => row.oldPrice,
  newPrice: priceOf,
  move: (row) => row.at(priceOf(row)).move,
  margin: (row) => row.marginAt(priceOf(row)),
  unitsAfter: (row) => row.at(priceOf(row)).units,
  contribution: (row) => row.at(priceOf(row)).contribution || -(row.costMove?.weekly ?? 0),
  reason: (row) => row.reason,
};
const collator = new Intl.Collator("en", { numeric: true });

/** A page of rows. One with a choice of filters searches the whole chain, and shows the decisions of all regions. */
export class Listing {
  /** @param {HTMLElement} section @param {Row[]} rows @param {Region | null} region @param {Map<Row, string>} remarks */
  constructor(section, rows, region, remarks = new Map()) {
    this.section = section;
    this.rows = rows;
    this.region = region;
    this.remarks = remarks;
    this.pageRows = Number(section.dataset.rows);
    this.search = find(section, "[type=search]", HTMLInputElement);
    this.category = find(section, "[name=category]", HTMLSelectElement);
    this.filter = find(section, "[name=filter]", HTMLSelectElement);
    /** @type {Row[]} */
    this.matches = [];
    /** @type {Line[]} */
    this.lines = [];
    this.page = 0;
    /** @type {Row[] | null} */
    this.chain = null;

    const categories = new Set(shared.products.map(([, , , category]) => category ?? ""));
    for (const name of [...categories].filter(Boolean).sort(collator.compare)) {
      this.category.add(new Option(name, name));
    }
    this.category.hidden = this.category.length < 3;

    find(section, ".toolbar").addEventListener("input", () => this.select());
    for (const button of section.querySelectorAll("button")) {
      const { sort, turn } = button.dataset;
      button.addEventListener(
        "click",
        () => (sort ? this.sort(find(section, `th:has([data-sort=${sort}])`)) : this.turn(Number(turn))),
      );
    }
    this.select();
  }

  /** Figures start with the largest and words with A. A second click turns the order round. @param {HTMLElement} heading */
  sort(heading) {
    const descending = heading.ariaSort ? heading.ariaSort === "ascending" : heading.matches(".number, .accept");
    for (const other of this.section.querySelectorAll("thead th")) other.ariaSort = null;
    heading.ariaSort = descending ? "descending" : "ascending";
    this.select();
  }

  select() {
    const text = this.search.value.trim();
    const filter = this.filter.value;
    const isWide = !this.filter.hidden &&
      (Boolean(text) || ["decided", "faulty"].includes(filter) || (!this.region && filter !== "all"));
    if (isWide && !this.chain) {
      write(find(this.section, "[role=status]"), "Reading the other regions…");
      loadChain().then((rows) => {
        this.chain = rows;
        this.select();
      });
      return;
    }
    const wanted = text && filter === "all" ? FILTERS.products : FILTERS[filter];
    const category = this.category.value;
    let rows = (isWide && this.chain || this.rows).filter((row) =>
      (!category || row.category === category) && wanted(row)
    );
    if (text) rows = search(rows, text);
    if (isWide && this.region) {
      rows = rows.filter((row) => row.region === this.region).concat(rows.filter((row) => row.region !== this.region));
    }
    this.isWide = isWide;
    this.matches = this.sorted(rows);
    this.page = 0;
    this.draw();
  }

  /** Rows without the figure come last. @param {Row[]} rows */
  sorted(rows) {
    const heading = this.section.querySelector("[aria-sort]");
    if (!heading) return rows;
    const key = SORT_KEYS[find(heading, "button").dataset.sort ?? ""];
    const direction = heading.ariaSort === "descending" ? -1 : 1;
    return rows.map((row) => ({ row, value: key(row) })).sort(({ value: a }, { value: b }) => {
      if (a === null || b === null) return Number(a === null) - Number(b === null);
      return direction * (typeof a === "string" ? collator.compare(a, String(b)) : a - Number(b));
    }).map(({ row }) => row);
  }

  /** @param {number} page */
  hasPage(page) {
    return page >= 0 && page * this.pageRows < this.matches.length;
  }

  /** @param {number} pages */
  turn(pages) {
    if (!this.hasPage(this.page + pages)) return;
    this.page += pages;
    this.draw();
  }

  draw(first = this.page * this.pageRows, length = this.pageRows) {
    const rows = this.matches.slice(first, first + length);
    const namesRegions = regions.length > 1 && (this.isWide || !this.region);
    this.lines = rows.map((row) =>
      new Line(row, namesRegions ? row.region.name + (!this.isWide && this.remarks.get(row) || "") : "")
    );
    find(this.section, "tbody").replaceChildren(...this.lines.map((line) => line.element));
    const where = this.isWide && regions.length > 1 ? `, in all ${counted(regions.length, "region")}` : "";
    const range = `${whole(first + 1)}–${whole(first + rows.length)} of ${whole(this.matches.length)}${where}`;
    write(find(this.section, "[role=status]"), rows.length ? range : "Nothing matches.");
    for (const button of this.section.querySelectorAll("[data-turn]")) {
      // Not `disabled`, which would drop the keyboard's focus on reaching the last page.
      button.ariaDisabled = String(!this.hasPage(this.page + Number(button.getAttribute("data-turn"))));
      button.toggleAttribute("hidden", !this.hasPage(1));
    }
  }

  /** @param {string} filter */
  show(filter) {
    this.search.value = "";
    this.category.value = "";
    this.filter.value = filter;
    this.select();
  }
}
