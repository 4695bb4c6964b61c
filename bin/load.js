// Loads the chunks in dist/, and keeps what V8 compiled of them, as Python does in __pycache__. The cache lies beside
// the code, so only those who can change the code can change it. A read-only install just goes without.
const fs = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

const DIST = join(__dirname, '..', 'dist');

/** V8 compiles only the functions that run, so each command has a cache of its own. */
exports.loadCli = (command) => {
  const cacheFolder = join(DIST, 'cache', process.version, command);
  const modules = new Map();
  const uncached = new Map();

  function requireChunk(name) {
    if (!name.startsWith('./')) return require(name);
    if (!modules.has(name)) {
      const file = join(DIST, name);
      // A chunk's name holds its hash, and V8 rejects what another version of it compiled.
      const cacheFile = join(cacheFolder, `${name}.bin`);
      const cachedData = fs.existsSync(cacheFile) ? ignoringErrors(() => fs.readFileSync(cacheFile)) : undefined;
      const source = `(function (module, require, __filename) {${fs.readFileSync(file, 'utf8')}\n})`;
      const script = new Script(source, { filename: file, cachedData });
      if (!cachedData || script.cachedDataRejected) uncached.set(cacheFile, script);
      modules.set(name, { exports: {} });
      script.runInThisContext()(modules.get(name), requireChunk, file);
    }
    return modules.get(name).exports;
  }

  process.on('exit', (code) => {
    if (code === 0 && uncached.size > 0) ignoringErrors(() => saveCaches(cacheFolder, uncached));
  });
  return requireChunk('./cli.cjs');
};

function saveCaches(folder, scripts) {
  fs.mkdirSync(folder, { recursive: true, mode: 0o755 });
  const temporary = join(folder, `${process.pid}.part`);
  try {
    for (const [cacheFile, script] of scripts) {
      fs.writeFileSync(temporary, script.createCachedData(), { flag: 'wx', mode: 0o644 });
      fs.renameSync(temporary, cacheFile);
    }
  } finally {
    fs.rmSync(temporary, { force: true });
  }
}

function ignoringErrors(action) {
  try {
    return action();
  } catch {
    return undefined;
  }
}
