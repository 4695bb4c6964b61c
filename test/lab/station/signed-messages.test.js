import { createHash, sign, verify, X509Certificate } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { EXTENSIONS } from '../../helpers/openssl.js';
import {
  bootedLab,
  centralSystem,
  der,
  ecCertificate,
  keyPair,
  parsed,
  root,
  runStation,
  serve,
  signer,
  text,
  updateRequest,
  VERSIONS,
} from './lab.js';

const sender = ecCertificate('sender');
const client = ecCertificate('SN-1', { issuer: root, extensions: EXTENSIONS.client });
const signing = { messageSigners: [parsed(sender), parsed(signer)], clientCertificate: keyPair(client) };

const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const decode = (part) => JSON.parse(Buffer.from(part, 'base64url'));
const thumbprint = (pair) => createHash('sha256').update(der(pair)).digest('base64url');

function jws(action, type, payload, pair = sender, alg = 'ES256') {
  const header = { alg, OCPPAction: action, OCPPMessageTypedId: type, 'x5t#S256': thumbprint(pair) };
  const parts = { protected: encode(header), payload: encode(payload) };
  const key = { key: text(pair.key), dsaEncoding: 'ieee-p1363' };
  return {
    ...parts,
    signature: sign('sha256', Buffer.from(`${parts.protected}.${parts.payload}`), key).toString('base64url'),
  };
}

/** The payload of a message that the station signed with its certificate's key. */
function opened(message, action, type) {
  const key = { key: new X509Certificate(text(client.cert)).publicKey, dsaEncoding: 'ieee-p1363' };
  const signed = Buffer.from(`${message.protected}.${message.payload}`);
  expect(verify('sha256', signed, key, Buffer.from(message.signature, 'base64url'))).toBe(true);
  const header = { alg: 'ES256', OCPPAction: action, OCPPMessageTypedId: type, 'x5t#S256': thumbprint(client) };
  expect(decode(message.protected)).toEqual(header);
  return decode(message.payload);
}

describe.each(VERSIONS)('signed messages on OCPP %s', (version) => {
  const action = version === '1.6' ? 'SignedUpdateFirmware' : 'UpdateFirmware';

  test.each([
    ['ES256', sender],
    ['RS256', signer],
  ])('a call signed with %s gets a signed result', async (alg, pair) => {
    const { csms } = await bootedLab({ version, ...signing });
    const result = await csms.call(
      `${action}-Signed`,
      jws(action, 2, updateRequest((await serve()).location), pair, alg),
    );
    expect(opened(result, action, 3)).toEqual({ status: 'Accepted' });
    await csms.expectStatus('Installed');
  });

  test('a forged, relabelled or invalid one is not acted on', async () => {
    const { csms } = await bootedLab({ version, ...signing });
    const request = updateRequest((await serve()).location);
    const errorOf = async (payload) => (await csms.call(`${action}-Signed`, payload)).error;
    expect(await errorOf({ ...jws(action, 2, {}), payload: encode(request) })).toBe('SecurityError');
    expect(await errorOf(jws(action, 2, request, root))).toBe('SecurityError');
    expect(await errorOf(jws('Reset', 2, request))).toBe('SecurityError');
    expect(await errorOf(jws(action, 2, { requestId: 7 }))).toMatch(/Violation$/);
    expect(await errorOf(request)).toMatch(/Violation$/);
    await csms.drain();
    expect(csms.statuses()).toEqual([]);
  });
});

test('with no signer known, a signed call is opened, and the log says that it was not checked', async () => {
  const { csms, station } = await bootedLab({ version: '2.0.1' });
  const result = await csms.call('TriggerMessage-Signed', jws('TriggerMessage', 2, { requestedMessage: 'Heartbeat' }));
  expect(decode(result.payload)).toEqual({ status: 'Accepted' });
  await station.expectLine(/signature is not checked/);
});

test('the station signs its own calls on request, and takes only a signed result', async () => {
  const accepted = { status: 'Accepted', interval: 1_000_000, currentTime: new Date().toISOString() };
  const results = [accepted, jws('BootNotification', 3, accepted, root), jws('BootNotification', 3, accepted)];
  const csms = await centralSystem({ version: '2.0.1', answers: { 'BootNotification-Signed': () => results.shift() } });
  await runStation(csms.url, { version: '2.0.1', ...signing, signCalls: true });
  const event = await csms.expectCall('SecurityEventNotification-Signed');
  expect(opened(event, 'SecurityEventNotification', 2).type).toBe('StartupOfTheDevice');
  expect(csms.sent('BootNotification-Signed')).toHaveLength(3);
});
