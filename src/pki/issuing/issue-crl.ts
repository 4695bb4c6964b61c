import type { Certificate } from '../certificate.js';
import { encodeNatural } from '../der.js';
import { toPem } from '../pem.js';
import { statedKeyIdOf } from './extensions.js';
import type { IssuerKey } from './issuer-key.js';
import { encodeSubject } from './subject.js';
import { asWebCrypto, wholeSeconds, x509 } from './x509.js';

const CRL_NUMBER = '2.5.29.20';

const REASON_CODES = {
  unspecified: x509.X509CrlReason.unspecified,
  'key-compromise': x509.X509CrlReason.keyCompromise,
  'affiliation-changed': x509.X509CrlReason.affiliationChanged,
  superseded: x509.X509CrlReason.superseded,
  'cessation-of-operation': x509.X509CrlReason.cessationOfOperation,
};

export interface CrlOptions {
  issuer: { key: IssuerKey; certificate: Certificate };
  number: number;
  thisUpdate: Date;
  nextUpdate: Date;
  revoked: readonly { serial: string; at: Date; reason: keyof typeof REASON_CODES }[];
}

/** Returns the revocation list as PEM. */
export async function issueCrl({ issuer, number, thisUpdate, nextUpdate, revoked }: CrlOptions): Promise<string> {
  const { crypto, ...signing } = asWebCrypto(issuer.key);
  const crl = await x509.X509CrlGenerator.create(
    {
      issuer: encodeSubject(issuer.certificate.subject),
      thisUpdate: wholeSeconds(thisUpdate.getTime()),
      nextUpdate: wholeSeconds(nextUpdate.getTime()),
      entries: revoked.map(({ serial, at, reason }) => ({
        serialNumber: serial,
        revocationDate: wholeSeconds(at.getTime()),
        reason: REASON_CODES[reason],
      })),
      extensions: [
        new x509.AuthorityKeyIdentifierExtension(statedKeyIdOf(issuer.certificate)),
        new x509.Extension(CRL_NUMBER, false, new Uint8Array(encodeNatural(number))),
      ],
      ...signing,
    },
    crypto,
  );
  return toPem('X509 CRL', Buffer.from(crl.rawData));
}
