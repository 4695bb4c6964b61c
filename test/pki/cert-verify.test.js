import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cli } from '../helpers/cli.js';
import { put, temporaryFolder } from '../helpers/files.js';
import { describeNeeding } from '../helpers/needs.js';
import { answerOcsp, issue, issueCa, makeCrl } from '../helpers/openssl-ca.js';
import { freePort, LOOPBACK, listen } from '../helpers/ports.js';

describeNeeding(['openssl'], 'cert verify', () => {
  let root, good, lost, listed, server;
  let requests = 0;
  const verify = ({ cert }, ...args) => cli(['cert', 'verify', cert, '--root', root.cert, ...args]);
  const withOcsp = (name, port) =>
    issue(name, { issuer: root, extensions: [`authorityInfoAccess=OCSP;URI:http://${LOOPBACK}:${port}/`] });

  beforeAll(async () => {
    // The server of `openssl ocsp` cannot be bound to loopback, so this one hands it each request.
    server = createServer(async (request, response) => {
      requests++;
      if (request.url === '/root.crl') return response.end(readFileSync(makeCrl(root, { revoked: [listed] })));
      response.end(answerOcsp(await buffer(request), root, { valid: [good], revoked: [lost] }));
    });
    const port = await listen(server);
    root = issue('root');
    good = withOcsp('good', port);
    lost = withOcsp('lost', port);
    const extensions = [`crlDistributionPoints=URI:http://${LOOPBACK}:${port}/root.crl`];
    listed = issue('listed', { issuer: root, extensions });
  });

  afterAll(() => once(server.close(), 'close'));

  test('without --online it contacts nothing, shows the root, and says what it did not check', async () => {
    const before = requests;
    const { code, stdout } = await verify(lost);
    expect(code).toBe(0);
    expect(stdout).toContain('valid (not checked: revocation)');
    expect(stdout).toContain(root.certificate.fingerprint);
    expect((await verify(lost, '--require-revocation')).code).toBe(5);
    expect(requests).toBe(before);
  });

  test('--online asks OCSP and distribution points', async () => {
    const online = (subject) => verify(subject, '--online', '--require-revocation', '--json');
    expect((await online(good)).json).toMatchObject({ ok: true, complete: true });
    for (const subject of [lost, listed]) {
      const { code, json } = await online(subject);
      expect([code, json.checks.at(-1).code]).toEqual([5, 'certificate.revoked']);
    }
  });

  test('an unreachable responder leaves the verdict incomplete', async () => {
    const { json } = await verify(withOcsp('alone', await freePort()), '--online', '--json');
    expect(json).toMatchObject({ ok: true, complete: false, checks: [{}, { code: 'revocation.unreachable' }] });
  });

  test('the addresses of a certificate with no path to a root are not contacted', async () => {
    const before = requests;
    const { code } = await cli(['cert', 'verify', good.cert, '--root', issue('other').cert, '--online']);
    expect([code, requests]).toEqual([4, before]);
  });

  test('the chain in the file serves as intermediates, and never as a root', async () => {
    const ca = issueCa('ca', root);
    const pem = [root, issue('leaf', { issuer: ca }), ca].map(({ certificate }) => certificate.pem).join('');
    const cwd = temporaryFolder();
    const cert = put(cwd, 'chain.pem', pem);
    const { json } = await verify({ cert }, '--json');
    expect(json.chain.map(({ label }) => label)).toEqual(['leaf', 'ca', 'root']);
    put(cwd, 'ocpp-fw.yaml', 'root: chain.pem\n');
    expect((await cli(['cert', 'verify', cert, '--json'], { cwd })).json.error.code).toBe('usage.missing');
  });

  test('expiry outranks revocation in the exit code, and both are told', async () => {
    const { code, json } = await verify(lost, '--crl', makeCrl(root, { revoked: [lost] }), '--at', '+4000d', '--json');
    expect(code).toBe(4);
    expect(new Set(json.checks.map((check) => check.code))).toEqual(
      new Set(['certificate.expired', 'certificate.revoked']),
    );
  });
});
