// Times programs side by side. A command is `[program, ...arguments]`.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, fsyncSync, mkdtempSync, openSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const MIB = 1024 * 1024;

const CLI = fileURLToPath(new URL('../bin/ocpp-fw.js', import.meta.url));
const GNU_TIME = ['gtime', '/usr/bin/time'].find((name) => spawnSync(name, ['-f', '%M', 'true']).status === 0);

export const ocppFw = (...args) => [process.execPath, CLI, ...args];

/** Writes random bytes and flushes them, so that no write-back competes with a measurement. */
export function writeImage(path, size) {
  const file = openSync(path, 'w');
  for (let left = size; left > 0; ) left -= writeSync(file, randomBytes(Math.min(left, 16 * MIB)));
  fsyncSync(file);
  closeSync(file);
  return path;
}

/** Runs one command, which must succeed. `cpuSeconds` and `peakBytes` need GNU time. */
export async function measure(command, { cwd, env } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'ocpp-fw-time-'));
  const usageFile = join(folder, 'usage');
  const [program, ...args] = GNU_TIME ? [GNU_TIME, '-o', usageFile, '-f', '%U %S %M', ...command] : command;
  // Node parses NODE_EXTRA_CA_CERTS at every start, which would inflate `node -e 0` and flatter our ratios.
  const environment = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env };
  try {
    const started = performance.now();
    const child = spawn(program, args, { cwd, env: environment, stdio: ['ignore', 'pipe', 'pipe'] });
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
    const [code] = await once(child, 'close');
    const seconds = (performance.now() - started) / 1000;
    if (code !== 0) throw new Error(`${command.join(' ')} exited ${code}:\n${output}`);
    if (!GNU_TIME) return { seconds };
    const [user, system, kib] = readFileSync(usageFile, 'utf8').trim().split(' ').map(Number);
    return { seconds, cpuSeconds: user + system, peakBytes: kib * 1024 };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * Runs `ours` and `theirs` in turn, after one warm-up each, and returns a row for `formatRows`.
 * `before` is awaited ahead of every run. `limit` is the ratio to meet, and `memoryLimit` is in bytes.
 */
export async function compare({ name, against, ours, theirs, limit, memoryLimit, runs = 5, before, cwd, env }) {
  const samples = { ours: [], theirs: [] };
  for (let run = 0; run <= runs; run++) {
    for (const [side, command] of Object.entries({ ours, theirs })) {
      await before?.(side);
      const sample = await measure(command, { cwd, env });
      if (run > 0) samples[side].push(sample);
    }
  }
  const row = { name, against, limit, memoryLimit, ours: summarise(samples.ours), theirs: summarise(samples.theirs) };
  const ratio = row.ours.seconds / row.theirs.seconds;
  return { ...row, ratio, met: !(ratio > limit) && !(row.ours.peakBytes > memoryLimit) };
}

function summarise(samples) {
  const all = (field) => samples.map((sample) => sample[field]).sort((a, b) => a - b);
  const median = (field) => all(field)[Math.floor(samples.length / 2)];
  return { seconds: median('seconds'), cpuSeconds: median('cpuSeconds'), peakBytes: all('peakBytes').at(-1) };
}

/** A Markdown table. A row may also be `{ name, skipped: reason }`. */
export function formatRows(rows) {
  const head = ['ours', 'against', 'our time (CPU)', 'their time (CPU)', 'ratio', 'limit', 'our memory', 'result'];
  const table = [head, head.map(() => '---'), ...rows.map(cellsOf)];
  const widths = head.map((_, column) => Math.max(...table.map((cells) => cells[column].length)));
  return table.map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`).join('\n');
}

function cellsOf({ name, against = '', ours, theirs, ratio, limit, met, skipped }) {
  if (skipped) return [name, against, '', '', '', '', '', `skipped: ${skipped}`];
  const time = ({ seconds, cpuSeconds }) => `${seconds.toFixed(3)} s (${cpuSeconds?.toFixed(2) ?? '?'})`;
  const memory = ours.peakBytes ? `${Math.round(ours.peakBytes / MIB)} MiB` : 'needs GNU time';
  const result = met ? (limit ? 'met' : '') : 'MISSED';
  return [name, against, time(ours), time(theirs), ratio.toFixed(2), `${limit ?? ''}`, memory, result];
}
