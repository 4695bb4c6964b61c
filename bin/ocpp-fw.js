#!/usr/bin/env node
// CommonJS, by the package.json beside it: starting Node's ES module loader is a tenth of a short run.
const { readFileSync, writeSync } = require('node:fs');
const { join } = require('node:path');

const args = process.argv.slice(2);

/** The build saves the overview, which then needs none of our code. */
function printedOverview() {
  if (args.length !== 1 || args[0] !== '--help') return false;
  try {
    const text = readFileSync(join(__dirname, '..', 'dist', 'help.txt'));
    return writeSync(1, text) === text.length;
  } catch {
    return false;
  }
}

if (!printedOverview()) {
  const command = args.find((word) => /^[a-z]+$/.test(word));
  const isWork = command && !args.includes('--help');
  require('./load.js')
    .loadCli(isWork ? command : 'help')
    .main(args);
}
