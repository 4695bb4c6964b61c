import type { Flag } from '../framework/flag.js';

export const stationFlags = {
  csms: { value: 'URL', help: "the central system's ws:// or wss:// address, without the station's identity" },
  id: { value: 'ID', help: "the station's identity" },
  profile: {
    value: 'N',
    choices: ['1', '2', '3'],
    help: 'the security profile: 1 password, 2 password over TLS, 3 client certificate',
  },
  state: { value: 'DIR', path: true, help: "keep the station's roots, keys, pending update and events here" },
} as const satisfies Record<string, Flag>;
