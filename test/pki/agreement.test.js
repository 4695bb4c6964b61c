import { createPrivateKey, sign } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseCertificate } from '../../src/pki/certificate.js';
import { encodeBitString, encodeSequence, readDer } from '../../src/pki/der.js';
import { validatePath } from '../../src/pki/path.js';
import { toPem } from '../../src/pki/pem.js';
import { OcppFwError } from '../../src/support/errors.js';
import { runProgram } from '../helpers/cli.js';
import { put, temporaryFolder } from '../helpers/files.js';
import { describeNeeding } from '../helpers/needs.js';
import { EXTENSIONS } from '../helpers/openssl.js';
import { flipBit, inDays, issue } from '../helpers/openssl-ca.js';

const MORE_EXTENSIONS = [
  'subjectAltName=DNS:fw.example,IP:127.0.0.1',
  'crlDistributionPoints=URI:http://fw.example/crl',
  'certificatePolicies=1.2.3',
  'authorityKeyIdentifier=keyid,issuer:always',
];

function weAccept(der, root) {
  try {
    return validatePath(parseCertificate(der), { roots: [root], at: inDays(0) }).checks.length === 0;
  } catch (error) {
    if (error instanceof OcppFwError) return false;
    throw error;
  }
}

describeNeeding(['openssl'], 'agreement with OpenSSL', () => {
  test('of the certificates that a faulty CA might sign, each one bit off, it accepts all that we accept', async () => {
    const root = issue('root');
    const leaf = issue('leaf', { issuer: root, extensions: [...EXTENSIONS.signer, ...MORE_EXTENSIONS] });
    const [body, algorithm] = readDer(leaf.certificate.der).items();
    const key = createPrivateKey(readFileSync(root.key));
    const cwd = temporaryFolder();
    const accepted = [];
    for (let bit = 0; bit < body.raw.length * 8; bit++) {
      const changed = flipBit(body.raw, bit);
      const der = encodeSequence(changed, algorithm.raw, encodeBitString(sign('sha256', changed, key)));
      if (!weAccept(der, root.certificate)) continue;
      put(cwd, `${bit}`, toPem('CERTIFICATE', der));
      accepted.push(`${bit}`);
    }
    const { stdout } = await runProgram('openssl', ['verify', '-CAfile', root.cert, ...accepted], { cwd });
    const theirs = new Set(stdout.match(/^\d+(?=: OK)/gm));
    expect(accepted.length).toBeGreaterThan(100);
    expect(accepted.filter((name) => !theirs.has(name))).toEqual([]);
  });
});
