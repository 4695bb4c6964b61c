// A SoftHSM2 token of its own for each caller, filled by softhsm2-util and OpenSC's pkcs11-tool.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { put, temporaryFolder } from './files.js';

export const SOFTHSM_MODULE = ['/usr/lib', '/usr/lib64', '/usr/local/lib', '/opt/homebrew/lib']
  .map((folder) => join(folder, 'softhsm', 'libsofthsm2.so'))
  .find(existsSync);

/** For `describeNeeding`. */
export const SOFTHSM_NEEDS = [
  'softhsm2-util',
  'pkcs11-tool',
  { name: 'libsofthsm2.so', present: SOFTHSM_MODULE !== undefined },
  { name: 'pkcs11js', present: hasBinding() },
];

/** `env` must reach whatever uses the token. It holds no PIN. */
export function createToken({ label = 'firmware', pin = 'pin-4711' } = {}) {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'tokens'));
  const config = put(folder, 'softhsm2.conf', `directories.tokendir = ${join(folder, 'tokens')}\nlog.level = ERROR\n`);
  const env = { SOFTHSM2_CONF: config, OCPP_FW_PKCS11_MODULE: SOFTHSM_MODULE };
  const run = (program, args) => execFileSync(program, args, { env: { ...process.env, ...env }, stdio: 'pipe' });
  const tool = (args) =>
    run('pkcs11-tool', ['--module', SOFTHSM_MODULE, '--token-label', label, '--pin', pin, ...args]);
  const addToken = (name) =>
    run('softhsm2-util', ['--init-token', '--free', '--label', name, '--pin', pin, '--so-pin', 'officer']);
  const uri = (object) => `pkcs11:token=${encodeURIComponent(label)};object=${encodeURIComponent(object)}`;
  let keys = 0;
  const naming = (object) => ['--label', object, '--id', (++keys).toString(16).padStart(2, '0')];
  addToken(label);

  return {
    label,
    pin,
    env,
    uri,
    addToken,
    /** Makes a key inside the token, such as `rsa:3072` or `EC:prime256v1`. Returns its URI. */
    generateKey(object, type = 'rsa:2048', args = []) {
      tool(['--keypairgen', '--key-type', type, '--usage-sign', ...naming(object), ...args]);
      return uri(object);
    },
    /** Imports a PKCS#8 file, so that openssl can certify the same key. Returns its URI. */
    importKey(object, keyFile) {
      run('softhsm2-util', ['--import', keyFile, '--token', label, '--pin', pin, ...naming(object)]);
      return uri(object);
    },
    /** The SubjectPublicKeyInfo of an RSA key, as DER. */
    publicKey: (object) => tool(['--read-object', '--type', 'pubkey', '--label', object]),
  };
}

function hasBinding() {
  try {
    return Boolean(createRequire(import.meta.url)('pkcs11js'));
  } catch {
    return false;
  }
}
