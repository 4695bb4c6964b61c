import { CsvError, parse } from 'csv-parse/sync';
import { OcppFwError } from '../../support/errors.js';
import { MIB } from '../../support/limits.js';
import { decodeText } from '../../support/text.js';

export const SHEET_BYTES = 64 * MIB;

export interface Row {
  line: number;
  /** Trimmed, and without the empty cells at the end. */
  cells: string[];
}

/** A text or CSV file whose separator is yet to be chosen. */
export interface Sheet {
  source: string;
  bytes: Buffer;
  separators: readonly string[];
}

const SEPARATORS = [',', ';', '\t', '|'];
const SEPARATOR_LINE = /^"?sep=(.)"?[,;\t ]*$/im;
const COMMENT_LINE = /^[ \t]*#(?:[ #].*)?$/gm;
// The rule under a header, or the fence around a pasted table.
const DECORATION_LINE = /^(?:```\w*|[-=][-=+| ]{2,})$/gm;
const SAMPLE_ROWS = 40;
const WORKBOOK_MARKS = ['504b0304', 'd0cf11e0'];
// Pasted text brings zero-width characters, and a joined file a second BOM.
const INVISIBLE = /[\u200b\u200e\u200f\u2060\ufeff]/g;
// The two ways in which a spreadsheet is told to keep leading zeros: ="007" and '007.
const KEPT_AS_TEXT = /^(?:="(.*)"|'(.*?)'?)$/;

export function openSheet(bytes: Buffer, source: string): Sheet {
  if (WORKBOOK_MARKS.includes(bytes.subarray(0, 4).toString('hex'))) {
    throw new OcppFwError('input.not-a-list', `${source} is a workbook or a zip, not text`, 'save the sheet as CSV');
  }
  const text = decodeText(bytes)
    .replace(/\r+\n|\r/g, '\n')
    .replace(INVISIBLE, '')
    .replace(COMMENT_LINE, '')
    .replace(DECORATION_LINE, '');
  // Some Windows tools end a file with Ctrl-Z.
  const body = text.endsWith('\u001a') ? text.slice(0, -1) : text;
  if (body.includes('\0') || /^\s*[[{<]/.test(body)) {
    throw new OcppFwError('input.not-a-list', `${source} is not a text or CSV list`, 'give one station a line');
  }
  const stated = SEPARATOR_LINE.exec(body)?.[1];
  return { source, bytes: Buffer.from(body.replace(SEPARATOR_LINE, '')), separators: stated ? [stated] : SEPARATORS };
}

/** The first rows as this separator splits them: as many as can be parsed. */
export function sampleRows(sheet: Sheet, separator: string): Row[] {
  const rows: Row[] = [];
  try {
    parseRows(sheet, separator, (row) => rows.push(row), SAMPLE_ROWS);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
  }
  return rows;
}

/** Visits each row that is not blank. No row is kept, so a wide export costs no more memory than a narrow one. */
export function forEachRow(sheet: Sheet, separator: string, visit: (row: Row) => void): void {
  let lastLine = 0;
  try {
    parseRows(sheet, separator, (row) => {
      lastLine = row.line;
      visit(row);
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw rowError(sheet.source, lastLine + 1, 'a quote from here on is not closed properly', 'correct the quotes');
  }
}

export function rowError(source: string, line: number, problem: string, fix: string): OcppFwError {
  return new OcppFwError('input.bad-row', `${source} line ${line}: ${problem}`, fix);
}

function parseRows(sheet: Sheet, delimiter: string, visit: (row: Row) => void, limit = Infinity): void {
  let count = 0;
  const enough = new CsvError('CSV_INVALID_ARGUMENT', 'the sample is complete');
  parse(sheet.bytes, {
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    skip_empty_lines: true,
    ltrim: true,
    on_record(record: string[], { lines }) {
      const cells = record.map(cleanCell);
      while (cells.at(-1) === '') cells.pop();
      if (cells.length === 0) return null;
      if (++count > limit) throw enough;
      visit({ line: lines, cells });
      return null;
    },
  });
}

function cleanCell(cell: string): string {
  // A space after the closing quote makes the parser keep the quotes.
  const text = cell.trim().replace(/^"(.*)"$/, '$1');
  return text.replace(KEPT_AS_TEXT, '$1$2').trim();
}
