/** Tables as RFC 4180 has them, and as spreadsheets write them. */

const LONGEST_TITLE = 50;

/** UTF-16 if it is marked, else UTF-8 if it can be, else Windows' Western code page. @param {ArrayBuffer} bytes */
export function decodeText(bytes) {
  const marked = { "255,254": "utf-16le", "254,255": "utf-16be" }[new Uint8Array(bytes.slice(0, 2)).join()];
  try {
    return new TextDecoder(marked ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/**
 * Rows and the lines on which they begin, from the header on, less blank ones.
 * @param {string} text @param {string} column A name in the header, which titles and remarks may precede.
 */
export function readCsv(text, column) {
  const lines = text.split(/(?<=\n|\r(?!\n))/);
  const heading = new RegExp(`^(?:.*[,;\\t])?[ "]*${column}[ "]*(?:[,;\\t]|$)`, "im");
  const first = lines.slice(0, LONGEST_TITLE).findIndex((each) => heading.test(each.slice(0, 2000)));
  if (first < 0) throw new Error(`a line at its top should name the columns, ${column} among them`);
  const delimiter = /[,;\t]/.exec(lines[first])?.[0] ?? ",";
  const cell = new RegExp(
    `(?: *"([^"]*(?:""[^"]*)*)" *|(?! *")([^${delimiter}\\r\\n]*))(${delimiter}|\\r\\n?|\\n|$)`,
    "y",
  );
  // A name may begin with # too, so a line that has a number among its values is no remark.
  const remark = new RegExp(`#(?![^\\r\\n]*${delimiter}[ "]*\\d).*(?:\\r\\n?|\\n|$)`, "y");
  const rows = [];
  for (let [at, line] = [lines.slice(0, first).join("").length, first + 1]; at < text.length; ) {
    const row = { line, cells: /** @type {string[]} */ ([]) };
    remark.lastIndex = cell.lastIndex = at;
    if (remark.test(text)) {
      [at, line] = [remark.lastIndex, line + 1];
      continue;
    }
    for (let end = delimiter; end === delimiter; ) {
      const found = cell.exec(text);
      if (!found) throw new Error(`line ${line}: a quoted value does not end properly`);
      row.cells.push(found[1]?.replaceAll('""', '"') ?? found[2].trim());
      line += found[0].match(/\r\n?|\n/g)?.length ?? 0;
      end = found[3];
    }
    at = cell.lastIndex;
    if (row.cells.some(Boolean)) rows.push(row);
  }
  return rows;
}

/** @param {string[][]} rows */
export function writeCsv(rows) {
  const quoted = (/** @type {string} */ text) =>
    /[",\r\n]|^\s|\s$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  return rows.map((row) => `${row.map(quoted).join(",")}\r\n`).join("");
}
