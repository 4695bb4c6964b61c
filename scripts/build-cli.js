// For a small image, loading code takes longer than signing. The command line is therefore built as CommonJS chunks,
// which bin/load.js can cache compiled. esbuild splits only ES modules, so each chunk is converted afterwards.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, transform } from 'esbuild';
import { inlinePackages, licencesOf } from './inline-packages.js';

const MODULE_URL = 'const __moduleUrl = require("node:url").pathToFileURL(__filename).href;';

export async function buildCli(options) {
  const { absWorkingDir: root, outdir } = options;
  const write = (name, content) => writeFileSync(join(root, outdir, name), content);
  const { outputFiles, metafile } = await build({
    ...options,
    entryPoints: { cli: 'src/cli/main.ts' },
    outExtension: { '.js': '.cjs' },
    plugins: [inlinePackages],
    metafile: true,
    write: false,
  });
  await Promise.all(outputFiles.map(async ({ path, text }) => writeFileSync(path, await toCommonJs(text, options))));
  write('THIRD-PARTY-LICENSES.txt', licencesOf(Object.keys(metafile.inputs), root));
  write('.npmignore', 'cache\n');
  write('help.txt', execFileSync(process.execPath, [join(root, 'bin', 'ocpp-fw.js'), 'help']));
}

async function toCommonJs(text, { target }) {
  const { code } = await transform(text, {
    format: 'cjs',
    target,
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': '__moduleUrl' },
    banner: `"use strict";${text.includes('import.meta.url') ? MODULE_URL : ''}`,
  });
  return code;
}
