import { join } from 'node:path';
import { expect, test } from 'vitest';
import * as ocppFw from '../src/index.js';
import { put, putImage, temporaryFolder } from './helpers/files.js';
import { describeNeeding } from './helpers/needs.js';
import { makeKey, openssl } from './helpers/openssl.js';

describeNeeding(['openssl'], 'the library alone', () => {
  test('runs a CA, signs with what it issued, and sees the revocation', async () => {
    const [folder, now] = [temporaryFolder(), new Date()];
    const rootSigner = await ocppFw.openSigner(makeKey(folder, 'root', 'ec'));
    const key = ocppFw.issuerKeyOf(rootSigner, ocppFw.keyInfoOf(rootSigner.publicKey));
    const ca = await ocppFw.createCa({
      dir: join(folder, 'ca'),
      key,
      root: { commonName: 'Root', organization: 'Acme' },
      now,
    });

    const signerKey = makeKey(folder, 'signer');
    const applicant = await ocppFw.readApplicant(
      put(folder, 'csr', openssl(['req', '-new', '-key', signerKey, '-subj', '/O=Acme/CN=Signer'])),
    );
    const issued = await ocppFw.certify(ca, key, { applicant, purpose: 'firmware', now });
    const certificates = issued.map(({ pem }, index) => put(folder, `${index}.pem`, pem));
    const signer = await ocppFw.openSigner(signerKey);
    const bundle = await ocppFw.signImage({ image: putImage(folder), signer, certificates, outputDir: folder, now });

    const exitCodeWith = async (crls) => {
      const trust = await ocppFw.loadTrust({ roots: [join(ca.dir, 'root.pem')], crls });
      return ocppFw.exitCodeOfVerification(
        await ocppFw.verifySignedImage(bundle, { targets: await ocppFw.loadTargets(['all']), trust, now }),
      );
    };
    expect(await exitCodeWith([])).toBe(0);
    await ocppFw.revoke(ca, { certificate: issued[0], now });
    expect(await exitCodeWith([(await ocppFw.writeCrl(ca, key, { now })).file])).toBe(5);
  });
});
