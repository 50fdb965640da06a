// Rows as an Excel workbook. Unlike in a CSV file, a SKU keeps its zeros and no text can pass for a formula.

const XML_START = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>';
const OPEN_XML = "http://schemas.openxmlformats.org";
const SPREADSHEET = "application/vnd.openxmlformats-officedocument.spreadsheetml";

// A column has a heading, a width in characters and, for figures, Excel's number format.
function workbook(columns, rows) {
  const escaped = (text) => text.replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`).replace(/[\0-\x08\v\f\x0e-\x1f]/g, " ");
  const cell = (value, style) => {
    if (typeof value === "number") return `<c s="${style}"><v>${value}</v></c>`;
    return value ? `<c s="${style}" t="inlineStr"><is><t xml:space="preserve">${escaped(value)}</t></is></c>` : "<c/>";
  };
  const each = (write) => columns.map(write).join("");
  const main = `xmlns="${OPEN_XML}/spreadsheetml/2006/main"`;
  const relations = (...targets) =>
    `<Relationships xmlns="${OPEN_XML}/package/2006/relationships">${targets
      .map(([type, path]) => `<Relationship Id="${type}" Type="${OPEN_XML}/officeDocument/2006/relationships/${type}" Target="${path}"/>`)
      .join("")}</Relationships>`;
  const part = (path, type) => `<Override PartName="/xl/${path}.xml" ContentType="${SPREADSHEET}.${type}+xml"/>`;

  // Style 0 is plain, 1 is a heading's, and then each column has its own.
  // The sheet's view refers to the workbook's, and without that Excel crashes on printing.
  const parts = {
    "[Content_Types].xml": `<Types xmlns="${OPEN_XML}/package/2006/content-types">
      <Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
      ${part("workbook", "sheet.main")}${part("sheet", "worksheet")}${part("styles", "styles")}</Types>`,
    "_rels/.rels": relations(["officeDocument", "xl/workbook.xml"]),
    "xl/_rels/workbook.xml.rels": relations(["worksheet", "sheet.xml"], ["styles", "styles.xml"]),
    "xl/workbook.xml": `<workbook ${main} xmlns:r="${OPEN_XML}/officeDocument/2006/relationships">
      <bookViews><workbookView/></bookViews><sheets><sheet name="Changes" sheetId="1" r:id="worksheet"/></sheets></workbook>`,
    "xl/styles.xml": `<styleSheet ${main}>
      <numFmts>${each(({ format }, index) => `<numFmt numFmtId="${164 + index}" formatCode="${format ?? "@"}"/>`)}</numFmts>
      <fonts><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
      <fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
      <borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>
      <cellXfs><xf/><xf fontId="1" applyFont="1"/>${each((_, index) => `<xf numFmtId="${164 + index}" applyNumberFormat="1"/>`)}</cellXfs>
      <cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`,
    "xl/sheet.xml": `<worksheet ${main}>
      <sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>
      <cols>${each(({ width }, index) => `<col min="${index + 1}" max="${index + 1}" width="${width}" customWidth="1"/>`)}</cols>
      <sheetData><row>${each(({ heading }) => cell(heading, 1))}</row>
      ${rows.map((row) => `<row>${row.map((value, index) => cell(value, index + 2)).join("")}</row>`).join("")}
      </sheetData></worksheet>`,
  };
  return new Blob(zip(Object.entries(parts).map(([path, xml]) => [path, XML_START + xml])), { type: `${SPREADSHEET}.sheet` });
}

// The pieces of an uncompressed ZIP archive. Fields are [bytes, value], little-endian.
function zip(files) {
  const fields = (...pairs) => Uint8Array.from(pairs.flatMap(([size, value]) => Array.from({ length: size }, (_, byte) => value >>> (8 * byte))));
  const [pieces, directory] = [[], []];
  const length = (chunks) => chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  for (const file of files) {
    const [name, data] = file.map((text) => new TextEncoder().encode(text));
    // The version needed, flags, method, time, the date 1980-01-01, checksum, both sizes, and the lengths of name and extra.
    const header = [[2, 20], [2, 0], [2, 0], [2, 0], [2, 33], [4, crc32(data)], [4, data.length], [4, data.length], [2, name.length], [2, 0]];
    directory.push(fields([4, 0x02014b50], [2, 20], ...header, [2, 0], [2, 0], [2, 0], [4, 0], [4, length(pieces)]), name);
    pieces.push(fields([4, 0x04034b50], ...header), name, data);
  }
  const end = fields([4, 0x06054b50], [4, 0], [2, files.length], [2, files.length], [4, length(directory)], [4, length(pieces)], [2, 0]);
  return [...pieces, ...directory, end];
}

function crc32(bytes) {
  const table = Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = value & 1 ? 0xedb88320 ^ (value >>> 1) : value >>> 1;
    return value;
  });
  return ~bytes.reduce((crc, byte) => table[(crc ^ byte) & 255] ^ (crc >>> 8), -1);
}
