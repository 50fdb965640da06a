// What the reader has decided, the totals that follow from it, and the files that carry it away.

const MOST_EXCEL_ROWS = 100_000;
const EVERYWHERE = "";

// Each has a region (or EVERYWHERE), a SKU, a price in minor units (null keeps the current one) and a note.
const decisions = new Map();
const keyOf = (region, sku) => JSON.stringify([region, sku]);
const decisionOn = (row) => decisions.get(keyOf(row.region.name, row.sku)) ?? decisions.get(keyOf(EVERYWHERE, row.sku));
const priceOf = (row, decision = decisionOn(row)) => (decision ? (decision.price ?? row.oldPrice) : row.newPrice);
const asDecided = (row) => (decisionOn(row) ? repriced(row, priceOf(row)) : row);

function record(decision) {
  decisions.set(keyOf(decision.region, decision.sku), decision);
}

function withdraw(row) {
  const decision = decisionOn(row);
  if (decision) decisions.delete(keyOf(decision.region, decision.sku));
}

// The plan's own price is no decision.
function decide(row, minor, like = decisionOn(row)) {
  withdraw(row);
  if (minor === row.newPrice) return;
  const region = like?.region === EVERYWHERE ? EVERYWHERE : row.region.name;
  record({ region, sku: row.sku, price: minor === row.oldPrice ? null : minor, note: like?.note ?? "" });
}

function decideEverywhere(row, everywhere) {
  const decision = decisionOn(row);
  for (const [key, other] of decisions) if (other.sku === row.sku) decisions.delete(key);
  record({ ...decision, region: everywhere ? EVERYWHERE : row.region.name });
}

// The listed members of its family that would end on another price.
function kinApart(row) {
  if (!row.family) return [];
  return [...row.region.bySku.values()].filter((other) => other.family === row.family && priceOf(other) !== priceOf(row));
}

// In minor units, or null. A decimal comma is as good as a point.
function typedPrice(text) {
  const match = /^(\d{0,9})(?:[.,](\d*))?$/.exec(text.trim());
  if (!match || (match[2] ?? "").length > shared.decimals) return null;
  return Number(match[1] + (match[2] ?? "").padEnd(shared.decimals, "0")) || null;
}

function hints(row) {
  const minor = priceOf(row);
  const within = (anchor) => anchor <= 2 * minor && minor <= 2 * anchor;
  const found = [];
  if (!within(row.oldPrice) && !within(row.oldPrice + row.doubtOffset)) {
    found.push(`${minor > row.oldPrice ? "Over twice" : "Under half"} the price: approval refuses it unless a rule reaches that far.`);
  }
  if (marginAt(row, minor) < 0) found.push("It sells below cost.");
  if (row.unitsAfter > 0 && !asDecided(row).unitsAfter) found.push("It is expected to sell nothing.");
  if (row.forced && minor === row.oldPrice) found.push("The rule that forced the change stays broken.");
  return found.join(" ");
}

// The listed rows that the decisions touch, in the regions that have been parsed.
function decidedRows() {
  const skus = [...new Set([...decisions.values()].map(({ sku }) => sku))];
  const own = (region) => skus.map((sku) => region.bySku.get(sku)).filter((row) => row && decisionOn(row));
  return [...parsed.values()].flatMap(own);
}

function decisionsCsv() {
  const cell = (text) => {
    const safe = /^\s*[=+\-@＝＋－＠]/.test(text) ? `'${text}` : text;
    return /[",;\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const line = ({ region, sku, price, note }) => [cell(region), cell(sku), price === null ? "" : plainPrice(price), cell(note)];
  return ["region,sku,price,note", ...[...decisions.values()].map(line), ""].join("\n");
}

function changesWorkbook(regions) {
  const amount = shared.decimals ? `0.${"0".repeat(shared.decimals)}` : "0";
  const share = (percent) => (percent === null ? null : Number((percent / 100).toFixed(4)));
  const columns = [
    ["Region", 14, (row) => row.region.name],
    ["SKU", 14, (row) => row.sku],
    ["GTIN", 16, (row) => row.gtin],
    ["Description", 40, (row) => row.description],
    ["Category", 20, (row) => row.category],
    ["Now", 10, (row) => row.oldPrice / SCALE, amount],
    ["New", 10, (row) => row.newPrice / SCALE, amount],
    ["Change", 10, (row) => share(row.move), "0.0%"],
    ["Margin", 10, (row) => share(row.margin), "0.0%"],
    ["Units before", 13, (row) => row.unitsBefore, "0.0"],
    ["Units after", 13, (row) => row.unitsAfter, "0.0"],
    ["Earns a week", 13, (row) => row.contribution, amount],
    ["Avoided loss", 13, (row) => row.avoidedLoss, amount],
    ["Needs a look", 24, (row) => concernsOf(row).join(", ")],
    ["Reason", 80, (row) => (decisionOn(row) ? `${row.move ? "set" : "kept"} by hand` : row.reason)],
    ["Note", 30, (row) => decisionOn(row)?.note],
  ];
  const rows = regions.flatMap((region) => [...region.changes, ...region.held.filter(decisionOn)]).map(asDecided);
  return workbook(
    columns.map(([heading, width, , format]) => ({ heading, width, format })),
    rows.map((row) => columns.map(([, , value]) => value(row))),
  );
}

function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const bar = document.getElementById("decisions");
const barText = bar.querySelector("textarea");
const say = (text) => (bar.querySelector("[data-text=message]").textContent = text);
let carriedAway = decisionsCsv();
let allParsed;

function showTotals() {
  const { tags, uplift, avoidedLoss, basket, basketRise } = shared.totals;
  const rows = decidedRows().map((row) => [row, asDecided(row)]);
  const sum = (part) => rows.reduce((total, [row, now]) => total + part(row, now), 0);
  const money = formatter(Math.abs(uplift) >= 100 ? 0 : shared.decimals, { signed: true, before: shared.symbol });
  const index = (rise) => formatter(2, { signed: true, after: "%" })(basket > 0 ? (100 * rise) / basket : null);
  const figures = {
    tags: [whole, tags, sum((row, now) => (now.newPrice !== row.oldPrice) - (row.newPrice !== row.oldPrice))],
    uplift: [money, uplift, sum((_, now) => now.upliftGain)],
    avoidedLoss: [money, avoidedLoss, sum((_, now) => now.avoidedGain)],
    index: [index, basketRise, sum((row, now) => (row.unitsBefore * now.step) / SCALE)],
  };
  for (const [name, [format, planned, gain]] of Object.entries(figures)) {
    const [before, after] = [format(planned), format(planned + gain)];
    bar.querySelector(`[data-total=${name}]`).textContent = after;
    bar.querySelector(`[data-total=${name}] + small`).textContent = before === after ? "" : `was ${before}`;
  }
  bar.querySelector("h2").textContent = decisions.size ? `With ${counted(decisions.size, "decision")}` : "As planned";
  bar.classList.toggle("decided", decisions.size > 0);
  barText.value = decisionsCsv();
  const everywhere = [...decisions.values()].filter(({ region }) => region === EVERYWHERE);
  const unlisted = everywhere.some(({ price }) => price !== null || shared.abridged);
  say(unlisted ? "A decision for all regions also applies where the product is not listed. The totals leave those out." : "");
  if (everywhere.length && parsed.size < articles.length) {
    say("Adding up the other regions…");
    allParsed ??= regionsOf(articles).then(showTotals);
  }
}

const BAR_ACTIONS = {
  save() {
    download("decisions.csv", new Blob(["\ufeff", (carriedAway = decisionsCsv())], { type: "text/csv" }));
    say(`Nothing changes until you approve: priceopt approve ROOT --week ${shared.week} --run RUN --decisions decisions.csv`);
  },
  async copy() {
    bar.classList.add("with-text");
    barText.select();
    carriedAway = decisionsCsv();
    // A page on plain HTTP has no clipboard object, and a sandboxed one may be refused it.
    const copied = document.execCommand("copy") || (await navigator.clipboard?.writeText(carriedAway).then(() => true, () => false));
    bar.classList.toggle("with-text", !copied);
    say(copied ? "Copied. Paste them into the run’s approval form." : "Copy the selected text, and paste it into the run’s approval form.");
  },
  async excel() {
    const shown = shared.abridged || shared.totals.tags > MOST_EXCEL_ROWS ? [document.querySelector(".region.shown")] : articles;
    download(`changes-${shared.week}.xlsx`, changesWorkbook(await regionsOf(shown)));
    if (shown !== articles) say("This run is too large for one workbook, which holds the lines of the region shown. Its changes.csv has all.");
  },
};

bar.addEventListener("click", ({ target }) => BAR_ACTIONS[target.dataset.action]?.());
addEventListener("beforeunload", (event) => decisions.size && decisionsCsv() !== carriedAway && event.preventDefault());
