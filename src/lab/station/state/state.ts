import { z } from 'zod';

export const STATE_FORMAT = 1;

const time = z.iso.datetime();
const count = z.int().nonnegative();
const profile = z.literal([1, 2, 3]);
const retrying = { requestId: z.number(), retries: z.number().optional(), retryInterval: z.number().optional() };

const root = z.object({
  type: z.enum(['manufacturer', 'central-system', 'v2g', 'mo', 'oem']),
  pem: z.string(),
  /** Kept for a root that is not self-signed, because its hash data is made from its issuer's key. */
  issuerPem: z.string().optional(),
  /** A central system root that goes once its successor has worked. */
  fallback: z.boolean().optional(),
});

const update = z.object({
  request: z.looseObject({
    ...retrying,
    firmware: z.looseObject({ location: z.string(), installDateTime: z.string().optional() }),
  }),
  acceptedAt: time,
  /** `install` is the reboot, from which there is no way back. */
  step: z.enum(['download', 'verified', 'install']),
  failedAttempts: count,
  sha256: z.string().optional(),
});

const upload = z.object({
  ...retrying,
  url: z.string(),
  fileName: z.string().regex(/^[\w-]+\.log$/),
  text: z.string(),
  failedAttempts: count,
});

const report = z.object({ status: z.string(), requestId: z.number() });
const securityEvent = z.object({ type: z.string(), timestamp: time, techInfo: z.string().optional() });
const call = z.object({ action: z.string(), payload: z.record(z.string(), z.unknown()) });

/** All that a station remembers. Credentials that came from its options are not copied here. */
export const stateSchema = z.object({
  format: z.literal(STATE_FORMAT),
  id: z.string(),
  version: z.string(),
  firmwareVersion: z.string(),
  roots: z.array(root),
  /** The roots that options have supplied so far, as `type:fingerprint`. */
  seededRoots: z.array(z.string()),
  /** Settings that the central system changed, under their 1.6 names. */
  settings: z.record(z.string(), z.string()),
  password: z.string().optional(),
  profile: profile.optional(),
  /** A higher profile that has yet to connect. */
  trialProfile: profile.optional(),
  /** Renewed certificates, newest first. */
  keyPairs: z.array(z.object({ cert: z.string(), key: z.string() })),
  /** The key of the latest certificate request. */
  pendingKey: z.string().optional(),
  update: update.optional(),
  firmwareStatus: report.optional(),
  upload: upload.optional(),
  /** Calls that the central system has not yet answered, oldest first. */
  outbox: z.array(call),
  securityLog: z.array(securityEvent),
});

export type StationState = z.infer<typeof stateSchema>;
export type StoredRoot = z.infer<typeof root>;
export type PendingUpdate = z.infer<typeof update>;
export type PendingUpload = z.infer<typeof upload>;
export type Call = z.infer<typeof call>;

export function factoryState(id: string, version: string): StationState {
  const empty = { roots: [], seededRoots: [], settings: {}, keyPairs: [], outbox: [], securityLog: [] };
  return { format: STATE_FORMAT, id, version, firmwareVersion: 'factory', ...empty };
}
