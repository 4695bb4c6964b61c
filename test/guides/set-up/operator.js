import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { LOGIN, startSteve } from '../../helpers/central-systems.js';
import { cliOk } from '../../helpers/cli.js';
import { temporaryFolder } from '../../helpers/files.js';

/** What the manufacturer hands over, and a central system. */
export async function setUp(folder) {
  const options = { cwd: temporaryFolder(), env: { OCPP_FW_KEY_PASSPHRASE: 'for this test' } };
  const run = (line, ...more) => cliOk([...line.split(' '), ...more], options);
  await run('ca init --key-type rsa-2048 --org Acme');
  await run('key generate --key-type rsa-2048 -o signer.key');
  await run('key csr --key signer.key --cn Firmware -o signer.csr --org Acme');
  await run('ca issue signer.csr -o signer.pem');
  const labels = '--name wallbox --fw-version 1.4.0';
  await run(
    `sign --key signer.key --cert signer.pem --cert signer.pss.pem ${labels} -o`,
    folder,
    join(folder, 'firmware.bin'),
  );
  copyFileSync(join(options.cwd, 'ca', 'root.pem'), join(folder, 'acme-root.pem'));

  const steve = await startSteve();
  const replace = { 'http://localhost:8180/steve': steve.url, 'user: admin': `user: ${LOGIN.user}` };
  return { replace, env: { OCPP_FW_CSMS_PASSWORD: LOGIN.password }, stop: () => steve.close() };
}
