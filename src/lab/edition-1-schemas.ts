// The messages in which edition 1 of the 1.6 security paper differs from later ones. ocpp-rpc has no schemas for it.

interface Schema {
  $id: string;
}

const TIME = { type: 'string', format: 'date-time' };
const INTEGER = { type: 'integer' };
const ROOT_TYPE = oneOf('CentralSystemRootCertificate ManufacturerRootCertificate');
const HASH_DATA = object({
  hashAlgorithm: oneOf('SHA256 SHA384 SHA512'),
  issuerNameHash: text(128),
  issuerKeyHash: text(128),
  serialNumber: text(20),
});
const FIRMWARE = object(
  { location: text(512), retrieveDateTime: TIME, signingCertificate: text(5500), signature: text(800) },
  { installDateTime: TIME },
);
const FIRMWARE_STATUS = oneOf(
  'CertificateVerified InvalidCertificate RevokedCertificate DownloadScheduled Downloading DownloadPaused Downloaded ' +
    'DownloadFailed SignatureVerified InvalidSignature InstallScheduled InstallRebooting Installing Installed ' +
    'InstallationFailed InstallVerificationFailed Idle',
);

export const EDITION_1_SCHEMAS: readonly Schema[] = Object.entries({
  'SignedUpdateFirmware.req': object(
    { requestId: INTEGER, firmware: FIRMWARE },
    { retries: INTEGER, retryInterval: INTEGER },
  ),
  'SignedUpdateFirmware.conf': object({ status: oneOf('Accepted Rejected AcceptedCanceled') }),
  'SignedFirmwareStatusNotification.req': object({ status: FIRMWARE_STATUS }, { requestId: INTEGER }),
  'CertificateSigned.req': object({ cert: list(text(5500)) }),
  'GetInstalledCertificateIds.req': object({ typeOfCertificate: ROOT_TYPE }),
  'GetInstalledCertificateIds.conf': object(
    { status: oneOf('Accepted NotFound') },
    { certificateHashData: list(HASH_DATA) },
  ),
  'DeleteCertificate.req': object({ certificateHashData: HASH_DATA }),
}).map(([name, schema]) => ({ $id: `urn:${name}`, ...schema }));

function object(required: object, optional: object = {}): object {
  const properties = { ...required, ...optional };
  return { type: 'object', properties, required: Object.keys(required), additionalProperties: false };
}

function list(items: object): object {
  return { type: 'array', items, minItems: 1 };
}

function oneOf(words: string): object {
  return { type: 'string', enum: words.split(' ') };
}

function text(maxLength: number): object {
  return { type: 'string', maxLength };
}
