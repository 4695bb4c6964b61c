import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { OcppFwError, systemCodeOf } from '../../support/errors.js';
import { writeError } from '../../support/file-errors.js';

const CLAIM = /^(\d+)\.[0-9a-f]{12}\.([\w-]*)\.lock$/;
const HOST = hostname().replace(/[^\w-]/g, '-');

const ownClaims = new Set<string>();

/** Each run writes a claim beside the journal and then looks for others, so of two at least one sees the other. */
export async function withJournalLock<T>(journal: string, work: () => Promise<T>): Promise<T> {
  const [folder, prefix] = [dirname(journal), `${basename(journal)}.`];
  const own = `${process.pid}.${randomBytes(6).toString('hex')}.${HOST}.lock`;
  const pathOf = (claim: string): string => join(folder, prefix + claim);
  ownClaims.add(own);
  try {
    await mkdir(folder, { recursive: true });
    await writeFile(pathOf(own), '');
    const names = (await readdir(folder)).filter((name) => name.startsWith(prefix));
    for (const claim of names.map((name) => name.slice(prefix.length))) {
      if (claim === own || !CLAIM.test(claim)) continue;
      if (mayBeAlive(claim)) throw inUseError(journal, claim, pathOf(claim));
      await rm(pathOf(claim), { force: true });
    }
    return await work();
  } catch (error) {
    throw writeError(error, journal);
  } finally {
    await rm(pathOf(own), { force: true }).catch(() => {});
    ownClaims.delete(own);
  }
}

function mayBeAlive(claim: string): boolean {
  const [, pid, host] = CLAIM.exec(claim) ?? [];
  if (host !== HOST) return true;
  // In a restarted container the killed run had this very process id.
  if (Number(pid) === process.pid) return ownClaims.has(claim);
  try {
    return process.kill(Number(pid), 0);
  } catch (error) {
    return systemCodeOf(error) === 'EPERM';
  }
}

function inUseError(journal: string, claim: string, path: string): OcppFwError {
  const [, pid, host] = CLAIM.exec(claim) ?? [];
  const fix = `wait for it to end; if it is not running, delete ${path}`;
  return new OcppFwError('output.state-in-use', `another rollout (process ${pid} on ${host}) is using ${journal}`, fix);
}
