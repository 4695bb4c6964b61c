import type { Flag } from '../framework/flag.js';

export const verifyFlags = {
  signer: {
    value: 'SIGNER',
    repeat: true,
    path: 'if-file',
    help: 'the signer that you expect: its certificate file, its SHA-256 fingerprint or its common name',
  },
  installed: { value: 'FILE', path: true, help: "a station's answer to GetInstalledCertificateIds" },
  'sign-message': { value: 'KEY', path: true, help: 'sign the frame with this key, as a JWS' },
  'message-cert': { value: 'FILE', path: true, help: 'the certificate of the key that signs the OCPP message' },
  station: { value: 'ID', repeat: true, help: "a station to name in SteVe's body" },
  out: { value: 'DIR', path: true, help: 'where to write the bundle and the requests (default: release)' },
} as const satisfies Record<string, Flag>;
