// The real Mbed TLS, as the judge of what a station built on it accepts.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectRoot, temporaryFolder } from './files.js';

const HEADER = '/usr/include/mbedtls/version.h';

export const MBED_TLS = {
  name: 'libmbedtls-dev 2.28',
  present: existsSync(HEADER) && /MBEDTLS_VERSION_STRING +"2\.28\./.test(readFileSync(HEADER, 'utf8')),
};

/** Returns a function that gives those of the `signers` files under which Mbed TLS accepts the signed image. */
export function buildMbedTlsCheck() {
  const program = join(temporaryFolder(), 'mbedtls-check');
  const source = join(projectRoot, 'test', 'helpers', 'mbedtls-check.c');
  execFileSync('cc', [source, '-o', program, '-lmbedx509', '-lmbedcrypto']);
  return ({ root, image, signature, signers }) =>
    execFileSync(program, [root, image, signature, ...signers], { encoding: 'utf8' })
      .split('\n')
      .filter(Boolean);
}
