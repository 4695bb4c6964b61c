import fc from 'fast-check';
import { afterAll } from 'vitest';
import { removeTemporaryFolders } from './files.js';

fc.configureGlobal({ seed: 15118, numRuns: 200 });

// A developer's own settings, proxies and cloud accounts must not reach the code under test.
for (const name of Object.keys(process.env)) {
  if (/^(OCPP_FW_|AWS_|VAULT_|SSH_AUTH_SOCK$|(https?|all|no|ftp)_proxy$)/i.test(name)) delete process.env[name];
}
process.env.AWS_EC2_METADATA_DISABLED = 'true';
// Node parses this file at every start, which triples the cost of each command that a test runs.
// Only npm may need it, to reach its registry.
process.env.REGISTRY_EXTRA_CA_CERTS ??= process.env.NODE_EXTRA_CA_CERTS ?? '';
delete process.env.NODE_EXTRA_CA_CERTS;

afterAll(removeTemporaryFolders);
