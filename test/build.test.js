import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { cliOk, runProgram } from './helpers/cli.js';
import { projectRoot, put, putImage, sha256Of, temporaryFolder } from './helpers/files.js';

/** A copy whose cache no other test touches. */
function copyOfBuild() {
  const root = temporaryFolder();
  const options = { recursive: true, filter: (path) => path !== join(projectRoot, 'dist', 'cache') };
  for (const name of ['bin', 'dist', 'package.json']) cpSync(join(projectRoot, name), join(root, name), options);
  symlinkSync(join(projectRoot, 'node_modules'), join(root, 'node_modules'), 'junction');
  const image = putImage(root);
  async function expectDigestWorks() {
    const result = await runProgram(process.execPath, [join(root, 'bin', 'ocpp-fw.js'), 'digest', image]);
    expect(result).toMatchObject({ code: 0, stdout: `${sha256Of(image)}\n`, stderr: '' });
  }
  return { root, expectDigestWorks };
}

test('the overview that the build saved is the one that the program prints', async () => {
  const { stdout } = await cliOk(['--help']);
  expect(stdout).toContain('Usage: ocpp-fw');
  expect((await cliOk(['-h'])).stdout).toBe(stdout);
});

test('compiled code is cached, and a cache that is cut short is replaced', async () => {
  const { root, expectDigestWorks } = copyOfBuild();
  await expectDigestWorks();
  const folder = join(root, 'dist', 'cache', process.version, 'digest');
  expect(readdirSync(folder)).toContain('cli.cjs.bin');
  await expectDigestWorks();
  const file = join(folder, 'cli.cjs.bin');
  writeFileSync(file, readFileSync(file).subarray(0, 1000));
  await expectDigestWorks();
  expect(readFileSync(file).length).toBeGreaterThan(1000);
});

test('a cache that cannot be written is no error', async () => {
  const { root, expectDigestWorks } = copyOfBuild();
  put(root, 'dist/cache', 'a file, where the folder would be');
  await expectDigestWorks();
});

test('the licences of inlined packages ship with the build', () => {
  const text = readFileSync(join(projectRoot, 'dist', 'THIRD-PARTY-LICENSES.txt'), 'utf8');
  for (const name of ['archiver', 'commander', 'yaml', 'yauzl', 'zip-stream']) expect(text).toContain(`\n${name} `);
});

test('Node itself can load each module of the library', async () => {
  const folder = join(projectRoot, 'dist');
  const urls = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.js') && !name.startsWith('cli'))
    .map((name) => pathToFileURL(join(folder, name)).href);
  expect(urls).toContain(pathToFileURL(join(folder, 'index.js')).href);
  const input = `for (const url of ${JSON.stringify(urls)}) await import(url);`;
  expect(await runProgram(process.execPath, ['--input-type=module'], { input })).toMatchObject({ code: 0, stderr: '' });
});
