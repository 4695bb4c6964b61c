import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const projectRoot = fileURLToPath(new URL('../..', import.meta.url));

const folders = [];

/** An empty folder that is removed after the test file has run. */
export function temporaryFolder() {
  folders.push(realpathSync(mkdtempSync(join(tmpdir(), 'ocpp-fw-test-'))));
  return folders.at(-1);
}

export function removeTemporaryFolders() {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
}

/** Writes a file and returns its path. */
export function put(folder, name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

export const putImage = (folder, name = 'firmware.bin', size = 65_536) => put(folder, name, randomBytes(size));
export const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
export const sha256Of = (path) => createHash('sha256').update(readFileSync(path)).digest('hex');
