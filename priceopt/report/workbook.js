// The plan, as decided, in an Excel workbook. Unlike in a CSV file, a SKU keeps its zeros and no text can pass for a formula.

import { chainTotals, decisionOn, getsTag, isSlip, priceOf, totalsOf } from "./decisions.js";
import { FILTERS, reasonOf } from "./listings.js";
import { SCALE, shared, stamp } from "./rows.js";
import { faultsOf } from "./rules.js";

/**
 * @import { Region, Row, Totals } from "./rows.js"
 * @typedef {string | number | null | undefined} Cell
 * @typedef {{ name: string, columns: { heading: string, width: number, format: string }[], rows: Cell[][] }} Sheet
 */
/** @template Item @typedef {[heading: string, width: number, value: (item: Item) => Cell, format?: string]} Column */

const AMOUNT = shared.decimals ? `0.${"0".repeat(shared.decimals)}` : "0";
const NUMBER_FORMATS = ["@", "0", "0.0", "0.0%", "0.00%", AMOUNT];

/** @template Item @param {string} name @param {Item[]} items @param {Column<Item>[]} columns @returns {Sheet} */
const sheetOf = (name, items, columns) => ({
  name,
  columns: columns.map(([heading, width, , format = "@"]) => ({ heading, width, format })),
  rows: items.map((item) => columns.map(([, , value]) => value(item))),
});

/** @param {Region[]} chosen */
export function changesWorkbook(chosen) {
  /** @param {number | null} percent */
  const share = (percent) => (percent === null ? null : Number((percent / 100).toFixed(4)));
  /** @param {Row} row */
  const now = (row) => row.at(priceOf(row));
  /** @param {Row} row */
  const typed = (row) => (isSlip(decisionOn(row)) ? `Typed: ${decisionOn(row)?.price}. ` : "");
  /** @type {Column<Row>[]} */
  const product = [
    ["Region", 14, (row) => row.region.name],
    ["SKU", 14, (row) => row.sku],
    ["GTIN", 16, (row) => row.gtin],
    ["Description", 40, (row) => row.description],
    ["Category", 20, (row) => row.category],
    ["Now", 10, (row) => (row.isNew ? null : row.oldPrice / SCALE), AMOUNT],
    ["New", 10, (row) => (row.live || getsTag(row) ? priceOf(row) / SCALE : null), AMOUNT],
  ];
  /** @type {Column<Row>[]} */
  const columns = [
    ...product,
    ["Change", 10, (row) => share(now(row).move), "0.0%"],
    ["Margin", 10, (row) => share(now(row).margin), "0.0%"],
    ["Units before", 13, (row) => row.unitsBefore, "0.0"],
    ["Units after", 13, (row) => now(row).units, "0.0"],
    ["Earns a week", 13, (row) => now(row).contribution, AMOUNT],
    ["Avoided loss", 13, (row) => now(row).avoidedLoss, AMOUNT],
    ["Needs a look", 24, (row) => row.marks.join(", ")],
    ["Reason", 80, reasonOf],
    ["Note", 30, (row) => decisionOn(row)?.note],
    ["Live", 10, (row) => row.live && row.live / SCALE, AMOUNT],
    ["New tag", 10, (row) => (getsTag(row) ? "yes" : "no")],
    ["Warning", 60, (row) => typed(row) + [...faultsOf(row)].join(" ")],
  ];
  const rows = chosen.flatMap((region) => region.rows);
  /** @type {[string, Totals][]} */
  const totals = chosen.map((region) => [region.name, totalsOf(region)[1]]);
  if (chosen.length > 1) totals.unshift(["All regions", chainTotals()[1]]);
  const sheets = [
    sheetOf("Changes", rows.filter(FILTERS.all), columns),
    sheetOf("First prices", rows.filter(FILTERS.first), columns),
    sheetOf("Cost changed, price did not", rows.filter((row) => row.costMove && priceOf(row) === row.oldPrice), [
      ...product.slice(0, -1),
      ["Margin before", 14, (row) => share(row.costMove?.margin ?? null), "0.0%"],
      ["Margin now", 14, (row) => share(now(row).margin), "0.0%"],
      ["Costs a week", 14, (row) => row.costMove?.weekly, AMOUNT],
      ["Why it stays", 80, reasonOf],
    ]),
    sheetOf("Totals", totals, [
      ["Region", 20, ([name]) => name],
      ["New tags", 12, ([, { tags }]) => tags, "0"],
      ["Uplift a week", 14, ([, { uplift }]) => uplift, AMOUNT],
      ["Avoided loss", 14, ([, { avoidedLoss }]) => avoidedLoss, AMOUNT],
      ["Price index", 12, ([, { basket, basketRise }]) => (basket > 0 ? basketRise / basket : null), "0.00%"],
    ]),
    sheetOf("Plan", [["Week", shared.week], ["Run", stamp.run], ...shared.facts], [
      ["Before any decision", 34, ([name]) => name],
      ["Value", 40, ([, value]) => value],
    ]),
  ];
  return workbook(sheets.filter((sheet, index) => !index || sheet.rows.length));
}

const OPEN_XML = "http://schemas.openxmlformats.org";
const SPREADSHEET = "application/vnd.openxmlformats-officedocument.spreadsheetml";

/** @param {Sheet[]} sheets */
function workbook(sheets) {
  /** @param {string} text */
  const escaped = (text) =>
    text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`).replace(/[^\P{Cc}\t\n\r]/gu, " ");
  /** @param {Cell} value @param {number} style */
  const cell = (value, style) => {
    if (typeof value === "number") return `<c s="${style}"><v>${value}</v></c>`;
    return value ? `<c s="${style}" t="inlineStr"><is><t xml:space="preserve">${escaped(value)}</t></is></c>` : "<c/>";
  };
  /** @template Item @param {Item[]} items @param {(item: Item, index: number) => string} write */
  const each = (items, write) => items.map(write).join("");
  const main = `xmlns="${OPEN_XML}/spreadsheetml/2006/main"`;
  /** @param {string[]} target @param {number} index */
  const relation = ([type, path], index) =>
    `<Relationship Id="r${index}" Type="${OPEN_XML}/officeDocument/2006/relationships/${type}" Target="${path}"/>`;
  /** @param {string[][]} targets */
  const relations = (...targets) =>
    `<Relationships xmlns="${OPEN_XML}/package/2006/relationships">${each(targets, relation)}</Relationships>`;
  /** @param {string} path @param {string} type */
  const part = (path, type) => `<Override PartName="/xl/${path}.xml" ContentType="${SPREADSHEET}.${type}+xml"/>`;
  /** Its view refers to the workbook's, and without that Excel crashes on printing. @param {Sheet} sheet */
  const worksheet = ({ columns, rows }) => {
    const widths = each(columns, ({ width }, index) => `<col min="${index + 1}" max="${index + 1}" width="${width}"/>`);
    const styles = columns.map(({ format }) => 2 + NUMBER_FORMATS.indexOf(format));
    const body = each(rows, (row) => `<row>${each(row, (value, index) => cell(value, styles[index]))}</row>`);
    return `<worksheet ${main}><sheetViews><sheetView workbookViewId="0">
      <pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>
      <cols>${widths.replaceAll("/>", ' customWidth="1"/>')}</cols>
      <sheetData><row>${each(columns, ({ heading }) => cell(heading, 1))}</row>${body}</sheetData></worksheet>`;
  };
  const paths = sheets.map((_, index) => `sheet${index}`);
  const tabs = each(sheets, ({ name }, index) => `<sheet name="${name}" sheetId="${index + 1}" r:id="r${index}"/>`);
  // Style 0 is plain, 1 is a heading's, and then each number format has its own.
  const formats = each(NUMBER_FORMATS, (code, index) => `<numFmt numFmtId="${164 + index}" formatCode="${code}"/>`);
  const styles = each(NUMBER_FORMATS, (_, index) => `<xf numFmtId="${164 + index}" applyNumberFormat="1"/>`);
  const parts = {
    "[Content_Types].xml": `<Types xmlns="${OPEN_XML}/package/2006/content-types">
      <Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
      ${part("workbook", "sheet.main")}${part("styles", "styles")}
      ${each(paths, (path) => part(path, "worksheet"))}</Types>`,
    "_rels/.rels": relations(["officeDocument", "xl/workbook.xml"]),
    "xl/_rels/workbook.xml.rels": relations(
      ...paths.map((path) => ["worksheet", `${path}.xml`]),
      ["styles", "styles.xml"],
    ),
    "xl/workbook.xml": `<workbook ${main} xmlns:r="${OPEN_XML}/officeDocument/2006/relationships">
      <bookViews><workbookView/></bookViews><sheets>${tabs}</sheets></workbook>`,
    "xl/styles.xml": `<styleSheet ${main}><numFmts>${formats}</numFmts>
      <fonts><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
      <fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
      <borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>
      <cellXfs><xf/><xf fontId="1" applyFont="1"/>${styles}</cellXfs>
      <cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`,
    ...Object.fromEntries(sheets.map((sheet, index) => [`xl/${paths[index]}.xml`, worksheet(sheet)])),
  };
  const declaration = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>';
  const files = Object.entries(parts).map(([path, xml]) => [path, declaration + xml]);
  return new Blob(zip(files), { type: `${SPREADSHEET}.sheet` });
}

/** The pieces of an uncompressed ZIP archive. @param {string[][]} files Each is a path and a text. */
function zip(files) {
  /** @param {number[][]} pairs Each is a size in bytes and a value, which is written little-endian. */
  const fields = (...pairs) =>
    Uint8Array.from(pairs.flatMap(([size, value]) => Array.from({ length: size }, (_, byte) => value >>> (8 * byte))));
  /** @param {Uint8Array[]} chunks */
  const length = (chunks) => chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const pieces = [];
  const directory = [];
  for (const file of files) {
    const [name, data] = file.map((text) => new TextEncoder().encode(text));
    // The version needed, flags, method, time, the date 1980-01-01, checksum, both sizes, and the lengths of name and extra.
    const size = [4, data.length];
    const header = [[2, 20], [2, 0], [2, 0], [2, 0], [2, 33], [4, crc32(data)], size, size, [2, name.length], [2, 0]];
    const offset = [4, length(pieces)];
    directory.push(fields([4, 0x02014b50], [2, 20], ...header, [2, 0], [2, 0], [2, 0], [4, 0], offset), name);
    pieces.push(fields([4, 0x04034b50], ...header), name, data);
  }
  const count = [2, files.length];
  const end = fields([4, 0x06054b50], [4, 0], count, count, [4, length(directory)], [4, length(pieces)], [2, 0]);
  return [...pieces, ...directory, end];
}

/** @param {Uint8Array} bytes */
function crc32(bytes) {
  const table = Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = value & 1 ? 0xedb88320 ^ (value >>> 1) : value >>> 1;
    return value;
  });
  return ~bytes.reduce((crc, byte) => table[(crc ^ byte) & 255] ^ (crc >>> 8), -1);
}
