import { type Check, pass } from '../support/check.js';
import { listWords } from '../support/text.js';
import { type Certificate, isIssuedBy } from './certificate.js';
import type { Crl } from './crl.js';
import { CrlJudge } from './status/crl-judge.js';
import type { RevocationFetch } from './status/online.js';
import { decisiveStatus, type Status, unknown } from './status/status.js';
import { labelOf } from './x509/name.js';

export type { RevocationFetch } from './status/online.js';

export interface RevocationOptions {
  crls: readonly Crl[];
  /** Untrusted certificates, among which a CA's separate CRL signer may be. */
  pool?: readonly Certificate[];
  at: Date;
  /** What stays unknown is then a failure. */
  required?: boolean;
  /** With it, the addresses in the certificates are asked too. Without it, nothing is contacted. */
  fetch?: RevocationFetch;
}

/**
 * One pass, or one finding for each certificate that is revoked or whose status is unknown.
 * The path must be anchored, or the addresses in it are a stranger's choice.
 */
export async function checkRevocation(path: readonly Certificate[], options: RevocationOptions): Promise<Check[]> {
  const { crls, pool = [], at, required } = options;
  const judge = new CrlJudge(crls, path, pool, { at, graceMs: 0 });
  const statuses = await Promise.all(
    path.map(async (certificate, index) => {
      const issuer = path[index + 1] ?? [certificate, ...pool].find((each) => isIssuedBy(certificate, each));
      const fromFiles = judge.statusOf(certificate, issuer);
      // Nobody need vouch for a trusted root, but a CRL that lists it is still heard.
      if (index > 0 && index === path.length - 1) return fromFiles && isListed(fromFiles) ? [fromFiles] : [];
      const online =
        issuer && fromFiles?.state !== 'revoked' ? await askIfOnline(certificate, issuer, path, options) : [];
      return [decisiveStatus([...online, ...(fromFiles ? [fromFiles] : [])]) ?? noSource(certificate, options)];
    }),
  );
  return summarise(statuses.flat(), required);
}

async function askIfOnline(
  certificate: Certificate,
  issuer: Certificate,
  path: readonly Certificate[],
  { fetch, crls, pool = [], at }: RevocationOptions,
): Promise<Status[]> {
  if (!fetch) return [];
  const { askOnline } = await import('./status/online.js');
  return askOnline(certificate, issuer, { fetch, path, pool, crls, at });
}

function isListed({ state }: Status): boolean {
  return state === 'revoked' || state === 'disputed';
}

function noSource({ label, issuer }: Certificate, { crls, fetch }: RevocationOptions): Status {
  const fix = `give the CRL of "${labelOf(issuer)}" with --crl${fetch ? '' : ', or add --online'}`;
  if (crls.length > 0) {
    return unknown('revocation.foreign', `no CRL given is from "${labelOf(issuer)}", the issuer of "${label}"`, fix);
  }
  return fetch
    ? unknown('revocation.no-address', `"${label}" names no HTTP address for a CRL or for OCSP`, fix)
    : unknown('revocation.no-crl', `no CRL given for "${label}"`, fix);
}

function summarise(statuses: readonly Status[], required = false): Check[] {
  const findings = statuses.flatMap((status) => (status.state === 'good' ? [] : [status.check]));
  if (findings.length === 0) {
    const sources = new Set(statuses.flatMap((status) => (status.state === 'good' ? status.source : [])));
    return [pass('revocation.good', `not revoked, according to ${listWords([...sources])}`)];
  }
  return findings
    .sort((a, b) => Number(b.result === 'fail') - Number(a.result === 'fail'))
    .map((check) => {
      if (check.result === 'fail') return check;
      return { ...check, message: `not checked: ${check.message}`, ...(required && { result: 'fail' }) };
    });
}
