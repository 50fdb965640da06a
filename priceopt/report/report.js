// The page around the tables: the region shown, the bar with the totals and the files, and the printout.

import {
  chainTotals,
  changes,
  commit,
  decidedRows,
  decidedSkus,
  decisions,
  decisionsCsv,
  isKept,
  isSlip,
  loadDecisions,
  restore,
  totalsOf,
} from "./decisions.js";
import { FILTERS, find, Listing, productWords, rowFrom, write } from "./listings.js";
import {
  counted,
  formatter,
  isChainLoaded,
  loadChain,
  regionNamed,
  regions,
  shared,
  stamp,
  textOf,
  whole,
} from "./rows.js";
import { changesWorkbook } from "./workbook.js";

/** @import { Region, Totals } from "./rows.js" */

const PRINTED_ROWS = 100;
const MOST_EXCEL_ROWS = 100_000;

// Regions

/** @type {Map<Element, Listing>} */
const listings = new Map();
const chooser = /** @type {HTMLSelectElement | null} */ (document.querySelector("nav select"));
const namedRegion = () => regions.find(({ article }) => `#${article.id}` === location.hash);
const shownRegion = () => namedRegion() ?? regions[0];

/** @param {Region} region */
async function openRegion(region) {
  await region.load();
  const packed = region.article.querySelector("script.content");
  const content = await textOf(packed);
  // The only markup that the script writes is this section, which the template has escaped.
  if (packed?.isConnected) packed.outerHTML = content;
  addListings(region);
}

/** @param {Region} region */
function addListings(region) {
  for (const section of region.article.querySelectorAll("section")) {
    if (section.dataset.listing && !listings.has(section)) {
      listings.set(section, new Listing(section, region.rows, region));
    }
  }
}

async function showRegion() {
  const shown = shownRegion();
  // Decisions made since it was last shown may have added lines.
  for (const listing of listings.values()) if (listing.region === shown) listing.select();
  await openRegion(shown);
  if (shown !== shownRegion()) return; // The reader has moved on meanwhile.
  for (const { article } of regions) article.classList.toggle("shown", article === shown.article);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = String(link.getAttribute("href") === `#${shown.article.id}`);
  }
  if (chooser) chooser.value = `#${shown.article.id}`;
  if (namedRegion()) document.querySelector("nav")?.scrollIntoView();
}

async function showUrgent() {
  if (regions.length < 2) return;
  const remarks = new Map();
  for (const [region, row, others] of shared.urgent) {
    await regions[region].load();
    remarks.set(regions[region].rows[row], others ? `; also changes in ${counted(others, "other region")}` : "");
  }
  const section = find(document, "[data-listing=urgent]");
  listings.set(section, new Listing(section, [...remarks.keys()], null, remarks));
}

// The bar

const bar = find(document, "#decisions");
const barText = find(bar, "textarea", HTMLTextAreaElement);
const picker = find(bar, "[type=file]", HTMLInputElement);
/** @param {string} text */
const say = (text) => write(find(bar, "[data-text=message]"), text);
const plannedUplift = regions.reduce((sum, { planned }) => sum + planned.uplift, 0);
const money = formatter(Math.abs(plannedUplift) >= 100 ? 0 : shared.decimals, { signed: true, before: shared.symbol });
const indexChange = formatter(2, { signed: true, after: "%" });
/** @type {Record<string, (totals: Totals) => string>} */
const FIGURES = {
  tags: ({ tags }) => whole(tags),
  uplift: ({ uplift }) => money(uplift),
  avoidedLoss: ({ avoidedLoss }) => money(avoidedLoss),
  index: ({ basket, basketRise }) => indexChange(basket > 0 ? (100 * basketRise) / basket : null),
};
let carriedAway = "";

function slips() {
  const number = [...decisions.values()].filter(isSlip).length;
  return number ? `${counted(number, "entry is", "entries are")} no price` : "";
}

/** @param {Element} place @param {Totals[]} totals Without the decisions, and with them. */
function showFigures(place, totals, attribute = "data-total") {
  for (const [name, format] of Object.entries(FIGURES)) {
    const [before, after] = totals.map(format);
    write(find(place, `[${attribute}=${name}]`), after);
    write(find(place, `[${attribute}=${name}] + small`), before === after ? "" : `was ${before}`);
  }
}

function refresh() {
  for (const listing of listings.values()) for (const line of listing.lines) line.refresh();
  showFigures(bar, chainTotals());
  const undecided = stamp.keepsLive ? "As it is live" : "As planned";
  write(find(bar, "h2"), decisions.size ? `With ${counted(decisions.size, "decision")}` : undecided);
  document.body.classList.toggle("edited", decisions.size > 0);
  barText.value = decisionsCsv();

  const skus = decidedSkus();
  const faulty = regions.flatMap((region) => decidedRows(region, skus)).filter(FILTERS.faulty).length;
  const warnings = faulty ? `${counted(faulty, "line has", "lines have")} a warning` : "";
  write(find(bar, "[data-action=faulty]"), slips() || warnings);
  const isWaiting = (decisions.size > 0 || stamp.keepsLive) && !isChainLoaded();
  const isUnlisted = [...decisions.values()].some(({ region, everywhere, sku }) =>
    everywhere ? shared.abridged || stamp.isPart : !regionNamed.get(region)?.bySku.has(sku)
  );
  const caveat = isUnlisted
    ? "Some decisions also hold for lines that this page does not list. The totals leave those out."
    : "";
  write(find(bar, "[data-text=caveat]"), isWaiting ? "Adding up the other regions…" : caveat);
  if (isWaiting) loadChain().then(refresh);
}

/** @param {string} name @param {Blob} blob */
function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** @param {string} filter */
function showInRegion(filter) {
  const section = find(document, ".shown [data-listing=changes]");
  listings.get(section)?.show(filter);
  section.scrollIntoView();
}

const refusal = () => slips() && `${slips()}, so an approval would be refused.`;

/** @type {Record<string, () => unknown>} */
const ACTIONS = {
  save() {
    carriedAway = decisionsCsv();
    download("decisions.csv", new Blob(["\ufeff", carriedAway], { type: "text/csv" }));
    const command = `priceopt approve ROOT --week ${shared.week} --run ${stamp.run || "RUN"} --decisions decisions.csv`;
    say(`Saved. ${refusal() || `Nothing changes until you approve: ${command}`}`);
  },
  async copy() {
    bar.classList.add("with-text");
    barText.select();
    carriedAway = decisionsCsv();
    // A page on plain HTTP has no clipboard object, and a sandboxed one may be refused it.
    const copied = document.execCommand("copy") ||
      (await navigator.clipboard?.writeText(carriedAway).then(() => true, () => false));
    bar.classList.toggle("with-text", !copied);
    const next = refusal() || "Paste the decisions into the run’s approval form.";
    say(`${copied ? "Copied." : "Copy the selected text."} ${next}`);
  },
  async excel() {
    const isTooLarge = regions.reduce((sum, { planned }) => sum + planned.tags, 0) > MOST_EXCEL_ROWS;
    await (isTooLarge ? shownRegion().load() : loadChain());
    download(`changes-${shared.week}.xlsx`, changesWorkbook(isTooLarge ? [shownRegion()] : regions));
    if (isTooLarge || shared.abridged) {
      say("This run is too large for one workbook to hold every line. Its changes.csv has all.");
    }
  },
  load: () => picker.click(),
  more: () => bar.classList.toggle("open"),
  decided: () => showInRegion("decided"),
  faulty: () => showInRegion("faulty"),
  discard() {
    if (!confirm(`Discard ${counted(decisions.size, "decision")}?`)) return;
    decisions.clear();
    commit();
  },
};

async function loadFile() {
  const bytes = await picker.files?.[0]?.arrayBuffer();
  if (!bytes) return;
  picker.value = ""; // So that the same file can be chosen again.
  const text = new TextDecoder().decode(bytes);
  const message = await loadDecisions(text.includes("\ufffd") ? new TextDecoder("windows-1252").decode(bytes) : text);
  for (const listing of listings.values()) listing.select();
  say(message);
}

// Paper gets the totals as decided, every decision, and every region, or of a large chain those opened.

function preparePrint() {
  if (!chooser) regions.forEach(addListings);
  const section = find(document, "[data-listing=printed]");
  const skus = decidedSkus();
  const listing = listings.get(section) ?? new Listing(section, [], null);
  listings.set(section, listing);
  listing.rows = regions.flatMap((region) => decidedRows(region, skus));
  const parts = regions.map((region) => ({ name: region.name, totals: totalsOf(region, skus) }));
  if (parts.length > 1) parts.unshift({ name: "All regions", totals: chainTotals() });
  find(document, "#edited tbody").replaceChildren(...parts.map(({ name, totals }) => {
    const row = rowFrom("#totals");
    write(find(row, "th"), name);
    showFigures(row, totals, "data-figure");
    return row;
  }));
  for (const each of listings.values()) {
    const { page } = each;
    each.select();
    each.page = each.hasPage(page) ? page : 0;
    each.draw(0, each === listing ? Infinity : PRINTED_ROWS);
  }
}

async function start() {
  restore();
  await showRegion();
  await showUrgent();
  // Ahead of the first keystroke and of printing, which cannot wait.
  if (!chooser) await loadChain().then(productWords);
  document.body.classList.add("ready");
}

for (const button of bar.querySelectorAll("button")) {
  button.addEventListener("click", ACTIONS[button.dataset.action ?? ""]);
}
picker.addEventListener("change", loadFile);
changes.addEventListener("change", () => (say(""), refresh()));
chooser?.addEventListener("change", () => (location.hash = chooser.value));
addEventListener("hashchange", showRegion);
addEventListener("storage", restore);
addEventListener("beforeprint", preparePrint);
addEventListener("afterprint", () => {
  for (const [section, listing] of listings) if (!section.closest("#edited")) listing.draw();
});
addEventListener("beforeunload", (event) => {
  if (decisions.size && !isKept && decisionsCsv() !== carriedAway) event.preventDefault();
});
start();
