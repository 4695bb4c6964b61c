import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { serverCaFile, startServer } from '../../../src/transfer/server/serve.js';
import { runProgram } from '../../helpers/cli.js';
import { put, putImage, sha256Of, temporaryFolder } from '../../helpers/files.js';
import { describeNeeding } from '../../helpers/needs.js';
import { makeKey, openssl } from '../../helpers/openssl.js';
import { curlDigest, filesBelow } from '../releases.js';

describeNeeding(['openssl', 'curl', 'mkfifo'], 'the embedded server', () => {
  let dir;
  let image;
  let server;

  beforeAll(async () => {
    dir = join(temporaryFolder(), 'public');
    image = putImage(dir, 'wallbox/fw é#%.bin', 700_000);
    server = await startServer({ dir, port: 0 });
  });
  afterAll(() => server.close());

  const IMAGE_PATH = '/wallbox/fw%20%C3%A9%23%25.bin';

  /** Sends the path exactly as it is written. */
  const ask = (path, options) =>
    new Promise((resolve, reject) => {
      const read = async (response) => ({
        status: response.statusCode,
        headers: response.headers,
        body: Buffer.concat(await response.toArray()),
      });
      request(server.url, { path, ca: server.caPem, ...options }, (response) => resolve(read(response)))
        .on('error', reject)
        .end();
    });

  test('serves a file to curl, with its length', async () => {
    expect(await curlDigest(new URL(IMAGE_PATH, server.url).href, '--cacert', serverCaFile(dir))).toBe(sha256Of(image));
    const { status, headers } = await ask(`${IMAGE_PATH}?query`, { method: 'HEAD' });
    expect([status, headers['content-length'], headers['accept-ranges']]).toEqual([200, '700000', 'bytes']);
  });

  test('serves ranges, but not of a file that has changed', async () => {
    const part = await ask(IMAGE_PATH, { headers: { range: 'bytes=10-19' } });
    expect([part.status, part.headers['content-range']]).toEqual([206, 'bytes 10-19/700000']);
    expect(part.body).toEqual(readFileSync(image).subarray(10, 20));
    const resume = async (tag) => (await ask(IMAGE_PATH, { headers: { range: 'bytes=10-', 'if-range': tag } })).status;
    expect([await resume(part.headers.etag), await resume('"older"')]).toEqual([206, 200]);
    expect((await ask(IMAGE_PATH, { headers: { range: 'bytes=700000-' } })).status).toBe(416);
  });

  test.for([
    'ECDHE-ECDSA-AES128-GCM-SHA256',
    'ECDHE-ECDSA-AES256-GCM-SHA384',
    'AES128-GCM-SHA256',
    'AES256-GCM-SHA384',
    'AES128-SHA256',
    'AES128-SHA',
  ])('speaks TLS 1.2 with %s', async (suite) => {
    const trust = [
      '-CAfile',
      serverCaFile(dir),
      '-verify_return_error',
      '-x509_strict',
      '-verify_hostname',
      'localhost',
    ];
    const address = `127.0.0.1:${new URL(server.url).port}`;
    const { code, stdout } = await runProgram('openssl', [
      's_client',
      '-connect',
      address,
      '-tls1_2',
      '-cipher',
      suite,
      ...trust,
    ]);
    expect([code, /Cipher is (\S+)/.exec(stdout)?.[1]]).toEqual([0, suite]);
  });

  test('serves nothing outside its folder, nothing hidden, and no key under any name', async () => {
    const outside = put(dirname(dir), 'outside.bin', 'secret');
    put(dir, '.git/config', 'secret');
    symlinkSync(outside, join(dir, 'link.bin'));
    symlinkSync(dirname(dir), join(dir, 'up'));
    symlinkSync(join(dir, '.git/config'), join(dir, 'unhidden'));
    execFileSync('mkfifo', [join(dir, 'pipe')]);
    const key = makeKey(dir, 'signer', 'ec');
    const forms = {
      'pem.txt': ['pkey'],
      'sec1.bin': ['ec', '-outform', 'DER'],
      'pkcs8.bin': ['pkcs8', '-topk8', '-nocrypt', '-outform', 'DER'],
      'encrypted.bin': ['pkcs8', '-topk8', '-passout', 'pass:x', '-outform', 'DER'],
    };
    for (const [name, args] of Object.entries(forms)) put(dir, name, openssl([...args, '-in', key]));
    const escapes = [
      '../outside.bin',
      '%2e%2e/outside.bin',
      '..%2foutside.bin',
      'wallbox/..%2f..%2foutside.bin',
      '../public.tls/authority.key',
    ];
    const others = [
      '',
      'wallbox/',
      'link.bin',
      'up/outside.bin',
      '.git/config',
      'unhidden',
      'pipe',
      '%00',
      '%zz',
      'signer.key',
    ];
    for (const path of [...escapes, ...others, ...Object.keys(forms)]) {
      expect([path, (await ask(`/${path}`)).status]).toEqual([path, 404]);
    }
    expect((await ask(IMAGE_PATH, { method: 'DELETE' })).status).toBe(405);
  });

  test('serves a link within the folder, a certificate, and an image that only mentions keys', async () => {
    symlinkSync(image, join(dir, 'latest.bin'));
    put(dir, 'root.der', openssl(['x509', '-in', serverCaFile(dir), '-outform', 'DER']));
    put(dir, 'tls.bin', '\x7fELF\0\0\0-----BEGIN RSA PRIVATE KEY-----\0');
    for (const path of ['/latest.bin', '/root.der', '/tls.bin']) expect((await ask(path)).status).toBe(200);
  });

  test('keeps its CA beside the folder, the same for each run and for two first runs at once', async () => {
    const fresh = join(temporaryFolder(), 'fresh');
    mkdirSync(fresh);
    const servers = await Promise.all([1, 2].map(() => startServer({ dir: fresh, port: 0 })));
    servers.push(await startServer({ dir: fresh, port: 0, names: ['fw.example.com'] }));
    await Promise.all(servers.map(({ close }) => close()));
    expect(new Set(servers.map(({ caPem }) => caPem))).toEqual(new Set([readFileSync(serverCaFile(fresh), 'utf8')]));
    expect(filesBelow(fresh)).toEqual([]);

    const keyFile = join(dirname(serverCaFile(fresh)), 'authority.key');
    expect(statSync(keyFile).mode & 0o777).toBe(0o600);
    writeFileSync(keyFile, '{"format":2}');
    await expect(startServer({ dir: fresh, port: 0 })).rejects.toThrow('newer');
  });

  test('explains a port in use, an impossible one, a name that is none, and a missing folder', async () => {
    const port = Number(new URL(server.url).port);
    await expect(startServer({ dir, port })).rejects.toMatchObject({ code: 'transfer.cannot-listen' });
    await expect(startServer({ dir, port: 70_000 })).rejects.toMatchObject({ code: 'usage.invalid' });
    await expect(startServer({ dir, port: 0, names: ['https://fw.lab'] })).rejects.toMatchObject({
      code: 'usage.invalid',
    });
    await expect(startServer({ dir: join(dir, 'absent'), port: 0 })).rejects.toMatchObject({ code: 'input.not-found' });
  });
});
