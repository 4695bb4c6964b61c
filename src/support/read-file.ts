import { createReadStream } from 'node:fs';
import { emptyError, readError, tooLargeError } from './file-errors.js';
import { LIMITS } from './limits.js';

/** Reads a whole file or pipe, `-` being standard input. Refuses an empty one, and stops at the limit. */
export async function readSmallFile(
  path: string,
  what: string,
  limit: number = LIMITS.smallFileBytes,
): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      size += chunk.length;
      if (size > limit) throw tooLargeError(path, what, limit);
      chunks.push(chunk);
    }
  } catch (error) {
    throw readError(error, path, what);
  }
  if (size === 0) throw emptyError(path, what);
  return Buffer.concat(chunks);
}
