import { expect, onTestFinished, test } from 'vitest';
import { startCli } from '../../helpers/cli.js';
import { putImage, sha256Of, temporaryFolder } from '../../helpers/files.js';
import { describeNeeding } from '../../helpers/needs.js';
import { makeTlsFiles } from '../../helpers/servers/tls-files.js';
import { curlDigest } from '../../transfer/releases.js';

describeNeeding(['openssl', 'curl'], 'ocpp-fw serve', () => {
  test('serves with a given certificate, logs requests and failed handshakes, and stops on Ctrl-C', async () => {
    const [dir, tls] = [temporaryFolder(), makeTlsFiles(temporaryFolder())];
    const image = putImage(dir, 'wallbox/fw.bin');
    const run = startCli(['serve', dir, '--port', '0', '--tls-cert', tls.server.cert, '--tls-key', tls.server.key]);
    onTestFinished(() => run.stop('SIGKILL'));
    const [url] = await run.waitFor(/https:\/\/localhost:\d+/);
    expect(await curlDigest(`${url}/wallbox/fw.bin`, '--cacert', tls.ca.cert)).toBe(sha256Of(image));
    await run.waitFor(/127\.0\.0\.1 GET \/wallbox\/fw\.bin 200\n/);
    await expect(curlDigest(`${url}/wallbox/fw.bin`)).rejects.toThrow(/certificate/);
    await run.waitFor(/failed the TLS handshake: .*unknown ca/);
    const { code, stderr } = await run.stop();
    expect([code, stderr.includes('error')]).toEqual([130, false]);
  });
});
