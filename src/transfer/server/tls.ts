import type { SecureContextOptions, TlsOptions } from 'node:tls';
import type { TlsPair } from '../connection/tls.js';

// Forward secrecy first. The suites with RSA key exchange are OCPP's other two, and all that Alfen has.
const SUITES = [
  'TLS_AES_128_GCM_SHA256',
  'TLS_AES_256_GCM_SHA384',
  'TLS_CHACHA20_POLY1305_SHA256',
  'ECDHE-ECDSA-AES128-GCM-SHA256',
  'ECDHE-ECDSA-AES256-GCM-SHA384',
  'ECDHE-RSA-AES128-GCM-SHA256',
  'ECDHE-RSA-AES256-GCM-SHA384',
  'AES128-GCM-SHA256',
  'AES256-GCM-SHA384',
  'AES128-SHA256',
  'AES128-SHA',
];

/** A server needs an RSA and an EC pair to offer every suite that OCPP requires. */
export function ocppTlsOptions(pairs: readonly TlsPair[]): SecureContextOptions & TlsOptions {
  return {
    cert: pairs.map(({ cert }) => cert),
    key: pairs.map(({ key }) => key),
    ciphers: SUITES.join(':'),
    honorCipherOrder: true,
    minVersion: 'TLSv1.2',
  };
}

/** An RSA and an EC certificate for these names and addresses, under a new CA whose key is thrown away. */
export async function makeServerCertificates(
  hosts: readonly string[],
  now: Date,
): Promise<{ caPem: string; pairs: TlsPair[] }> {
  const { issuePairs, makeAuthority } = await import('./authority.js');
  const authority = await makeAuthority(now);
  return { caPem: authority.caPem, pairs: await issuePairs(authority, hosts, now) };
}
