#!/usr/bin/env node
// CommonJS, by the package.json beside it: starting Node's ES module loader is a tenth of a short run.
require('../dist/cli.cjs').main(process.argv.slice(2));
