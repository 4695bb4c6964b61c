import { readFileSync } from 'node:fs';
import { EXTENSIONS, makeCertificate } from '../openssl.js';

/** A CA with a server and a client certificate, each `{ key, cert }` as paths, and `pem` with their texts. */
export function makeTlsFiles(folder, type = 'ec') {
  const ca = makeCertificate(folder, 'tls-ca', { type: 'ec' });
  const server = makeCertificate(folder, 'tls-server', { issuer: ca, type, extensions: EXTENSIONS.server });
  const client = makeCertificate(folder, 'tls-client', { issuer: ca, type: 'ec', extensions: EXTENSIONS.client });
  return { ca, server, client, pem: { ca: textsOf(ca).cert, server: textsOf(server), client: textsOf(client) } };
}

export const textsOf = ({ cert, key }) => ({ cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8') });
