import type { KeyPair, StationOptions } from '../../lab/station/options.js';
import { startStation } from '../../lab/station/station.js';
import { DEFAULT_VERSION } from '../../ocpp/versions.js';
import { decodePrivateKey } from '../../pki/private-key.js';
import { leafOf, readCertificatePool, readCertificates } from '../../pki/read-certificates.js';
import { onInterrupt } from '../../support/cleanup.js';
import { missingFlag, OcppFwError } from '../../support/errors.js';
import { readSmallFile } from '../../support/read-file.js';
import { secretFromEnvironment } from '../../support/secrets.js';
import { formatTime } from '../../support/time.js';
import { loadTargets } from '../../verify/targets/load.js';
import type { Target } from '../../verify/targets/target.js';
import { loadTrust } from '../../verify/trust.js';
import type { Settings } from '../flags/index.js';
import { defineCommand } from '../framework/command.js';
import { DOWNLOAD_FLAGS, downloadOptionsOf } from '../shared/downloading.js';
import { askOnce } from '../shared/signer.js';

const FLAGS = [
  'csms',
  'id',
  'root',
  'target',
  'ocpp',
  'state',
  'profile',
  'secure-csms',
  'csms-root',
  'tls-cert',
  'tls-key',
  'passphrase-file',
  'password-as-text',
  'csms-signer',
  'sign-calls',
  'crl',
  ...DOWNLOAD_FLAGS,
  'transaction',
  'reboot-time',
  'fail-install',
  'cannot-cancel',
  'trace',
] as const;

type StationSettings = Settings<(typeof FLAGS)[number]>;

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export default defineCommand({
  flags: FLAGS,
  flagOnly: ['target', 'tls-cert', 'tls-key'],
  flagHelp: {
    root: 'a manufacturer root to install on the station, or a folder of them',
    target: 'the built-in target or target file to behave as (default: ocpp)',
    'tls-cert': "the station's own certificate, with its chain, for profile 3",
    'tls-key': 'the key of --tls-cert',
  },
  details: 'It runs until Ctrl-C. The password for profiles 1 and 2 comes from OCPP_FW_CSMS_PASSWORD.',
  examples: [
    'ocpp-fw station --csms ws://localhost:8180/steve/websocket/CentralSystemService --id LAB1 --root keys/root.pem',
    'ocpp-fw station --csms wss://localhost:9000 --csms-root csms-root.pem --id LAB1 --root keys/root.pem --state lab1',
    'ocpp-fw station --csms ws://localhost:9000 --id LAB1 --root keys/root.pem --ocpp 2.0.1 --target everest',
  ],
  async run({ settings, note, announce }) {
    const log = (line: string): void => note(`${formatTime(new Date())} ${line}`);
    const options = await stationOptionsOf(settings);
    const station = await startStation({
      ...options,
      onEvent: log,
      onFrame: settings.trace ? (frame, direction) => log(`${direction} ${frame}`) : undefined,
    });
    onInterrupt(station.stop);
    if (settings.transaction) {
      station.startTransaction();
      setTimeout(() => station.endTransaction(), Math.min(settings.transaction, LONGEST_TIMER_MS));
    }
    const { id, csms, version, target, stateDir } = options;
    announce({
      json: { id, csms, ocpp: version, target: target.name, state: stateDir },
      text: `Station ${id} runs as ${target.name} on OCPP ${version}. Stop it with Ctrl-C.`,
    });
    await station.finished;
    return undefined;
  },
});

async function stationOptionsOf(settings: StationSettings): Promise<StationOptions> {
  const { csms, id, profile, 'csms-root': csmsRoots, 'reboot-time': rebootMs } = settings;
  if (!csms) throw missingFlag('csms', "the central system's ws:// or wss:// address");
  if (!id) throw missingFlag('id', 'the identity under which the central system knows this station');
  const { roots, crls } = await loadTrust({ roots: settings.root, crls: settings.crl });
  return {
    csms,
    id,
    roots,
    crls,
    target: await oneTarget(settings.target),
    version: settings.ocpp ?? DEFAULT_VERSION,
    stateDir: settings.state,
    secureCsms: settings['secure-csms'],
    profile: profile && (Number(profile) as 1 | 2 | 3),
    password: secretFromEnvironment('OCPP_FW_CSMS_PASSWORD'),
    passwordAsText: settings['password-as-text'],
    csmsRoots: await readCertificatePool(csmsRoots.length > 0 ? csmsRoots : settings['tls-ca']),
    clientCertificate: await clientCertificateOf(settings),
    messageSigners: await readCertificatePool(settings['csms-signer']),
    signCalls: settings['sign-calls'],
    download: await downloadOptionsOf(settings),
    failInstall: settings['fail-install'],
    cannotCancel: settings['cannot-cancel'],
    timing: rebootMs === undefined ? {} : { rebootMs: Math.min(rebootMs, LONGEST_TIMER_MS) },
  };
}

async function oneTarget(names: readonly string[]): Promise<Target> {
  const [target, ...others] = await loadTargets(names);
  if (target && others.length === 0) return target;
  throw new OcppFwError('usage.invalid', 'a station behaves as one target', 'give one --target, such as everest');
}

async function clientCertificateOf(settings: StationSettings): Promise<KeyPair | undefined> {
  const { 'tls-cert': certFiles, 'tls-key': keyFiles } = settings;
  const [[certFile], [keyFile]] = [certFiles, keyFiles];
  if (certFiles.length > 1 || keyFiles.length > 1) {
    throw new OcppFwError('usage.invalid', 'a station has one certificate', 'give --tls-cert and --tls-key once each');
  }
  if (!certFile && !keyFile) return undefined;
  if (!certFile) throw missingFlag('tls-cert', 'the certificate that belongs to --tls-key');
  if (!keyFile) throw missingFlag('tls-key', 'the key that belongs to --tls-cert');
  const passphrase = askOnce(settings['passphrase-file'], `Passphrase for ${keyFile}`);
  const key = await decodePrivateKey(await readSmallFile(keyFile, 'the key'), keyFile, passphrase);
  const certificates = await readCertificates(certFile, passphrase);
  const chain = new Set([leafOf(certificates), ...certificates]);
  return {
    cert: [...chain].map(({ pem }) => pem).join(''),
    key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
