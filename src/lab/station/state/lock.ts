import { randomBytes } from 'node:crypto';
import { readdir, rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { OcppFwError, systemCodeOf } from '../../../support/errors.js';
import { writeError } from '../../../support/file-errors.js';
import { PRIVATE_MODE } from '../../../support/write-file.js';

const CLAIM = /^(\d+)\.[0-9a-f]+\.([\w-]*)\.lock$/;
const HOST = hostname().replace(/[^\w-]/g, '-');

const ownClaims = new Set<string>();

/**
 * Each station writes a claim of its own and then looks for others, so of two that start together at least one sees
 * the other. No claim is ever taken over, which is where a single lock file has its race.
 */
export async function lockFolder(folder: string): Promise<() => Promise<void>> {
  const claim = `${process.pid}.${randomBytes(6).toString('hex')}.${HOST}.lock`;
  const path = join(folder, claim);
  async function unlock(): Promise<void> {
    await rm(path, { force: true }).catch(() => {});
    ownClaims.delete(claim);
  }
  ownClaims.add(claim);
  try {
    await writeFile(path, '', { mode: PRIVATE_MODE });
    for (const other of (await readdir(folder)).filter((name) => name !== claim && CLAIM.test(name))) {
      if (mayBeAlive(other)) throw inUseError(folder, other);
      await rm(join(folder, other), { force: true });
    }
    return unlock;
  } catch (error) {
    await unlock();
    throw writeError(error, path);
  }
}

function mayBeAlive(claim: string): boolean {
  const [, pid, host] = CLAIM.exec(claim) ?? [];
  if (host !== HOST) return true;
  // In a restarted container the killed station had this very process id.
  if (Number(pid) === process.pid) return ownClaims.has(claim);
  try {
    return process.kill(Number(pid), 0);
  } catch (error) {
    return systemCodeOf(error) === 'EPERM';
  }
}

function inUseError(folder: string, claim: string): OcppFwError {
  const [, pid, host] = CLAIM.exec(claim) ?? [];
  const fix = `stop that station, or use another --state folder; if none is running, delete ${join(folder, claim)}`;
  return new OcppFwError('output.state-in-use', `another station (process ${pid} on ${host}) is using ${folder}`, fix);
}
