// The packages that `sign` and `verify` need are copied into the command line's build; all others stay outside it.
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';

const INLINED = ['archiver', 'commander', 'yaml', 'yauzl'];

const LEFT_OUT = 'export default function leftOut() { throw new Error("this part of archiver is not in the build"); }';

/** What an inlined package gets in place of an import that is slow to load or to run. */
const SUBSTITUTES = {
  // The CRC in JavaScript takes longer than the image's SHA-256.
  'crc-32': `import { crc32 } from 'node:zlib';
    export default { buf: (bytes, seed) => crc32(bytes, typeof seed === 'number' ? seed : 0) };`,
  'readable-stream': `export { PassThrough, Transform } from 'node:stream';`,
  async: `export { default as queue } from 'async/queue.js';`,
  // archiver needs these for tar, JSON, folders and files by name. We give it streams and buffers for a zip.
  'tar-stream': LEFT_OUT,
  'buffer-crc32': LEFT_OUT,
  'readdir-glob': LEFT_OUT,
  lazystream: `${LEFT_OUT} export { leftOut as Readable };`,
  // commander needs this only to run a subcommand that is a program of its own.
  'node:child_process': `module.exports = new Proxy({}, { get: (_, name) => require('child_process')[name] });`,
};

export const inlinePackages = {
  name: 'inline-packages',
  setup(build) {
    build.onResolve({ filter: /^[^./]/ }, ({ path, importer, kind, namespace, resolveDir }) => {
      if (kind === 'entry-point' || namespace === 'substitute') return undefined;
      if (!importer.includes('node_modules')) return INLINED.includes(path) ? undefined : { external: true };
      return Object.hasOwn(SUBSTITUTES, path) ? { path, namespace: 'substitute', pluginData: resolveDir } : undefined;
    });
    build.onLoad({ filter: /./, namespace: 'substitute' }, ({ path, pluginData }) => ({
      contents: SUBSTITUTES[path],
      resolveDir: pluginData,
    }));
  },
};

/** The licence of every package that has a file among these inputs. One without a licence file fails the build. */
export function licencesOf(inputs, root) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  const sections = [...folders].map((relative) => {
    const folder = resolve(root, relative);
    const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((candidate) => /^licen[cs]e/i.test(candidate));
    if (!file) throw new Error(`${name} is inlined, but has no licence file`);
    return `${name} ${version}\n\n${readFileSync(join(folder, file), 'utf8').trim()}\n`;
  });
  return ['The .cjs files in this folder contain code from these packages.\n', ...sections.sort()].join('\n----\n\n');
}
