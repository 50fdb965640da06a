// Shows one region at a time, fills its tables and takes the reader's edits. Text reaches the page only as text.

const PRINTED_ROWS = 100;
const FILTERS = {
  all: () => true,
  concerns: (row) => row.concerns,
  decided: decisionOn,
  rises: (row) => row.move > 0,
  cuts: (row) => row.move < 0,
  forced: (row) => row.forced,
};
const LISTINGS = {
  urgent: { firstSort: "chainUrgency", pageRows: 5 },
  changes: { firstSort: "urgency", pageRows: 15 },
  held: { firstSort: "unitsAfter", pageRows: 8 },
};

const collator = new Intl.Collator("en", { numeric: true });

// So that "creme" finds "Crème".
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

// One row on the page. Edits refresh it in place, so that the keyboard's focus stays where it is.
class Line {
  constructor(row, template) {
    this.row = row;
    this.element = template.cloneNode(true);
    this.fields = Object.fromEntries([...this.element.querySelectorAll("[name]")].map((field) => [field.name, field]));
    for (const field of Object.values(this.fields)) field.disabled = !row.region.editable;
    for (const field of this.element.querySelectorAll("[aria-label]")) field.ariaLabel += ` ${row.name}`;
    const badge = (text) => Object.assign(document.createElement("b"), { textContent: text });
    this.element.querySelector(".concerns")?.append(...concernsOf(row).map(badge));

    const { accept, note, everywhere, family } = this.fields;
    const on = (field, event, act) =>
      field?.addEventListener(event, () => {
        this.mistyped = false;
        act();
        refresh();
      });
    on(accept, "change", () => decide(row, accept.checked ? row.newPrice : row.oldPrice));
    on(this.fields.price, "change", () => this.takePrice());
    on(note, "input", () => (decisionOn(row).note = note.value));
    on(everywhere, "change", () => decideEverywhere(row, everywhere.checked));
    on(family, "click", () => kinApart(row).forEach((other) => decide(other, priceOf(row), decisionOn(row))));
    this.refresh();
  }

  // An emptied field goes back to the plan. What is no price stays in the field, marked, and decides nothing.
  takePrice() {
    const field = this.fields.price;
    const minor = field.value.trim() ? typedPrice(field.value) : this.row.newPrice;
    this.mistyped = minor === null;
    if (!this.mistyped) decide(this.row, minor);
  }

  refresh() {
    const { row, element, fields } = this;
    const [decision, now] = [decisionOn(row), asDecided(row)];
    const fault = `That is no price, so ${price(now.newPrice)} stands. Write it like ${plainPrice(row.oldPrice)}.`;
    const texts = { ...rowTexts(now), hint: this.mistyped ? fault : decision ? hints(row) : "" };
    texts.planned = decision && row.move ? `planned ${price(row.newPrice)}` : "";
    for (const slot of element.querySelectorAll("[data-text]")) slot.textContent = texts[slot.dataset.text];
    const classes = { cut: now.move < 0, forced: row.forced, decided: decision, vetoed: row.move && !now.move };
    for (const name in classes) element.classList.toggle(name, Boolean(classes[name]));

    if (fields.accept) fields.accept.checked = now.move !== 0;
    if (!this.mistyped) fields.price.value = plainPrice(now.newPrice);
    fields.price.ariaInvalid = Boolean(this.mistyped);
    if (fields.note.value !== (decision?.note ?? "")) fields.note.value = decision?.note ?? "";
    if (fields.everywhere) fields.everywhere.checked = decision?.region === EVERYWHERE;
    const apart = decision ? kinApart(row).length : 0;
    fields.family.hidden = !apart;
    fields.family.textContent = `Same for ${whole(apart)} more of its family`;
  }
}

class Listing {
  constructor(section, rows) {
    const { firstSort, pageRows } = LISTINGS[section.dataset.listing];
    this.section = section;
    this.rows = rows;
    this.pageRows = pageRows;
    this.template = document.getElementById(`${section.dataset.listing}-row`).content.firstElementChild;
    this.search = section.querySelector("[type=search]");
    this.filter = section.querySelector("[name=filter]");
    this.category = section.querySelector("[name=category]");

    const categories = [...new Set(rows.map((row) => row.category))].filter(Boolean).sort(collator.compare);
    for (const name of categories) this.category.add(new Option(name, name));
    this.category.hidden = categories.length < 2;

    section.querySelector(".toolbar").addEventListener("input", () => this.select());
    section.addEventListener("click", ({ target }) => {
      if (target.dataset.sort) this.sort(target.dataset.sort);
      if (target.dataset.turn) this.turn(Number(target.dataset.turn));
    });
    this.sort(firstSort);
  }

  // Figures start with the largest and words with A; a second click turns the order round. Gaps always come last.
  sort(key) {
    const heading = this.section.querySelector(`[data-sort=${key}]`).parentElement;
    const numeric = heading.matches(".number, .accept");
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
    this.lines = rows.map((row) => new Line(row, this.template));
    this.section.querySelector("tbody").replaceChildren(...this.lines.map((line) => line.element));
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
}

const opened = new Map();

async function openRegion(article) {
  const region = await regionOf(article);
  const packed = article.querySelector("script.content");
  const content = packed && (await textOf(packed));
  if (opened.has(article)) return;
  // The only markup that the script writes is this section, which the template has escaped.
  if (packed) packed.outerHTML = content;
  const listing = (section) => new Listing(section, [...region[section.dataset.listing]]);
  opened.set(article, [...article.querySelectorAll(".listing")].map(listing));
}

function refresh() {
  for (const listing of [...opened.values()].flat()) listing.lines.forEach((line) => line.refresh());
  showTotals();
}

const chooser = document.querySelector("nav select");
const namedRegion = () => articles.find((article) => `#${article.id}` === location.hash);

async function showRegion() {
  const named = namedRegion();
  const shown = named ?? articles[0];
  await openRegion(shown);
  if (named !== namedRegion()) return; // The reader has moved on meanwhile.
  for (const article of articles) article.classList.toggle("shown", article === shown);
  for (const link of document.querySelectorAll("nav a")) link.setAttribute("aria-current", link.hash === `#${shown.id}`);
  if (chooser) chooser.value = `#${shown.id}`;
  if (named) document.querySelector("nav")?.scrollIntoView();
}

async function showUrgent(section) {
  const regions = await regionsOf(shared.urgent.map(([region]) => articles[region]));
  const rows = shared.urgent.map(([, index, otherRegions], place) =>
    Object.assign(regions[place].changes[index], { otherRegions, chainUrgency: -place }),
  );
  opened.set(section, [new Listing(section, rows)]);
}

// Paper gets every region, or of a large run those that have been opened.
async function drawAll(...range) {
  if (!chooser) for (const article of articles) await openRegion(article);
  for (const article of articles) opened.get(article)?.forEach((listing) => listing.draw(...range));
}

addEventListener("hashchange", showRegion);
chooser?.addEventListener("change", () => (location.hash = chooser.value));
addEventListener("beforeprint", () => drawAll(0, PRINTED_ROWS));
addEventListener("afterprint", () => drawAll());
document.querySelectorAll("[data-listing=urgent]").forEach(showUrgent);
showRegion();
showTotals();
