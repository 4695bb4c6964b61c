import { existsSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { describe, test } from 'vitest';
import { projectRoot } from './files.js';

const SEARCH_PATH = [...process.env.PATH.split(delimiter), '/usr/sbin', '/usr/local/sbin'];

/** Outside test data, kept beside the checkout. */
export const sharedPath = (...parts) => resolve(projectRoot, '..', 'shared', ...parts);

export function findProgram(name) {
  const files = process.platform === 'win32' ? [`${name}.exe`] : [name];
  return SEARCH_PATH.flatMap((folder) => files.map((file) => join(folder, file))).find(existsSync);
}

/**
 * `describe` for tests that need something outside the project: a program's name, `shared` for the outside data, or
 * `{ name, present }` for anything else. Without it they are skipped visibly, and under CI=true they fail.
 */
export function describeNeeding(needs, title, body) {
  const missing = needs.filter((need) => !isPresent(need)).map((need) => need.name ?? need);
  if (missing.length === 0) return describe(title, body);
  const reason = `${title} (needs ${missing.join(', ')})`;
  // No CI job can install the outside data, so its absence alone stays a skip.
  if (process.env.CI !== 'true' || missing.every((name) => name === 'shared')) {
    process.stderr.write(`skipped: ${reason}\n`);
    return test.skip(reason);
  }
  return test(reason, () => {
    throw new Error(`${missing.join(', ')} must be present under CI=true`);
  });
}

function isPresent(need) {
  if (typeof need !== 'string') return need.present;
  return need === 'shared' ? existsSync(sharedPath()) : findProgram(need) !== undefined;
}
