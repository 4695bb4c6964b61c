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
  const { code } = await transform(withPlainExports(text), {
    format: 'cjs',
    // Names stay, for the stack trace in a bug report.
    minifyWhitespace: true,
    minifySyntax: true,
    target,
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': '__moduleUrl' },
    banner: `"use strict";${text.includes('import.meta.url') ? MODULE_URL : ''}`,
  });
  return code;
}

// esbuild would make each export a getter, twice over. Only a module that it wraps in __esm sets its exports late.
function withPlainExports(text) {
  if (text.includes('__esm(')) return text;
  return text.replace(/^export \{([^}]*)\};$/m, (_, list) => {
    const entries = list.replace(/([\w$]+) as ([\w$]+)/g, '$2: $1');
    return `module.exports = { __esModule: true, ${entries} };`;
  });
}
