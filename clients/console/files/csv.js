/** Tables as RFC 4180 has them, and as spreadsheets write them. */

/** UTF-16 if it is marked, else UTF-8 if it can be, else Windows' Western code page. @param {ArrayBuffer} bytes */
export function decodeText(bytes) {
  const marked = { "255,254": "utf-16le", "254,255": "utf-16be" }[new Uint8Array(bytes.slice(0, 2)).join()];
  try {
    return new TextDecoder(marked ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

/** Rows and the lines on which they begin, less blank ones and those that begin with #. @param {string} text */
export function readCsv(text) {
  const delimiter = /[,;\t]/.exec(/^[^#\r\n].*/m.exec(text)?.[0] ?? "")?.[0] ?? ",";
  const cell = new RegExp(
    `(?: *"([^"]*(?:""[^"]*)*)" *|(?! *")([^${delimiter}\\r\\n]*))(${delimiter}|\\r\\n?|\\n|$)`,
    "y",
  );
  const remark = /#.*(?:\r\n?|\n|$)/y;
  const rows = [];
  for (let [at, line] = [0, 1]; at < text.length; ) {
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
