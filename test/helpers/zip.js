// Writes zips byte by byte, faults included.
import { crc32, deflateRawSync } from 'node:zlib';

const shorts = (...values) => Buffer.from(Uint16Array.from(values).buffer);
const longs = (...values) => Buffer.from(Uint32Array.from(values).buffer);

/**
 * An entry is `{ name, content, deflate?, mode?, unlisted? }`. `size`, `crc`, `flags` and `offset` override the truth,
 * and `local` overrides any field in the local header alone.
 */
export function makeZip(entries) {
  const bodies = [];
  const directory = [];
  let position = 0;
  for (const entry of entries) {
    const content = Buffer.from(entry.content ?? '');
    const data = entry.deflate ? deflateRawSync(content) : content;
    const truth = { size: content.length, packed: data.length, crc: crc32(content), offset: position };
    const fields = { flags: 0, mode: 0o100644, ...truth, ...entry };
    const local = { ...fields, ...entry.local };
    bodies.push(Buffer.concat([longs(0x04034b50), sharedFields(local), Buffer.from(local.name), data]));
    position += bodies.at(-1).length;
    if (entry.unlisted) continue;
    const tail = [shorts(0, 0, 0), longs(fields.mode * 0x10000, fields.offset), Buffer.from(fields.name)];
    directory.push(Buffer.concat([longs(0x02014b50), shorts(0x0314), sharedFields(fields), ...tail]));
  }
  const listing = Buffer.concat(directory);
  const end = [longs(0x06054b50), shorts(0, 0, directory.length, directory.length), longs(listing.length, position)];
  return Buffer.concat([...bodies, listing, ...end, shorts(0)]);
}

function sharedFields({ flags, deflate, crc, packed, size, name }) {
  const head = shorts(20, flags, deflate ? 8 : 0, 0, 0x21);
  return Buffer.concat([head, longs(crc, packed, size), shorts(Buffer.byteLength(name), 0)]);
}
