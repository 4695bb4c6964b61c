// An export with many columns can be far larger than the list in it, so it is never held whole.
import { createReadStream } from 'node:fs';
import { OcppFwError } from '../../support/errors.js';
import { emptyError, readError, tooLargeError } from '../../support/file-errors.js';
import { KIB, MIB } from '../../support/limits.js';
import { decodeText } from '../../support/text.js';

export const LONGEST_ROW = MIB;

const FILE_BYTES = 256 * MIB;
const PIECE_LENGTH = 32 * KIB;

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** A file or pipe, `-` being standard input. */
export async function* fileChunks(path: string, what: string): AsyncGenerator<Buffer> {
  let size = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.length;
      if (size > FILE_BYTES) throw tooLargeError(path, what, FILE_BYTES);
      yield chunk;
    }
  } catch (error) {
    throw readError(error, path, what);
  }
  if (size === 0) throw emptyError(path, what);
}

/** The text in pieces that end at a line's end, so that each can be decoded and cleaned by itself. */
export async function* textPieces(chunks: Chunks, source: string): AsyncGenerator<string> {
  let utf16: TextDecoder | undefined;
  let isFirst = true;
  let pending = '';
  const finish = (piece: string): string => (utf16 ? piece : decodeText(Buffer.from(piece, 'latin1')));
  for await (const chunk of chunks) {
    if (isFirst) utf16 = utf16DecoderFor(chunk);
    isFirst = false;
    pending += utf16?.decode(chunk, { stream: true }) ?? chunk.toString('latin1');
    if (pending.length < PIECE_LENGTH) continue;
    const end = pending.lastIndexOf('\n') + 1 || pending.lastIndexOf('\r') + 1;
    if (end > 0) yield finish(pending.slice(0, end));
    pending = pending.slice(end);
    if (pending.length > LONGEST_ROW) throw notAList(source);
  }
  yield finish(pending);
}

export function notAList(source: string): OcppFwError {
  const fix = 'give one station a line; save a workbook as CSV';
  return new OcppFwError('input.not-a-list', `${source} is not a text or CSV list`, fix);
}

function utf16DecoderFor([first, second]: Buffer): TextDecoder | undefined {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return new TextDecoder('utf-16le');
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? new TextDecoder('utf-16be') : undefined;
}
