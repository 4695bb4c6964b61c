// For a small image, loading code takes longer than signing. The command line is therefore built as CommonJS chunks,
// which Node loads faster. esbuild splits only ES modules, so each chunk is converted afterwards.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, transform } from 'esbuild';
import { inlinePackages, licencesOf } from './inline-packages.js';

const MODULE_URL = 'const __moduleUrl = require("node:url").pathToFileURL(__filename).href;';

export async function buildCli(options) {
  const { absWorkingDir: root, outdir } = options;
  const { outputFiles, metafile } = await build({
    ...options,
    entryPoints: { cli: 'src/cli/main.ts' },
    outExtension: { '.js': '.cjs' },
    plugins: [inlinePackages],
    metafile: true,
    write: false,
  });
  await Promise.all(outputFiles.map(async ({ path, text }) => writeFileSync(path, await toCommonJs(text, options))));
  writeFileSync(join(root, outdir, 'THIRD-PARTY-LICENSES.txt'), licencesOf(Object.keys(metafile.inputs), root));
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
