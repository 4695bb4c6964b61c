import type { Device } from './device.js';

const DEFAULT_INTERVAL_SECONDS = 30;

interface Retries {
  attempts: number;
  intervalSeconds?: number;
  /** Part of the stored state, so that a kill does not start the count again. */
  record: { failedAttempts: number };
}

/** Gives the first result that an attempt yields, or nothing once the attempts are used up. */
export async function withRetries<T>(
  device: Device,
  { attempts, intervalSeconds = DEFAULT_INTERVAL_SECONDS, record }: Retries,
  signal: AbortSignal,
  attempt: () => Promise<T | undefined>,
): Promise<T | undefined> {
  while (record.failedAttempts < attempts) {
    const result = await attempt();
    signal.throwIfAborted();
    if (result !== undefined) return result;
    record.failedAttempts++;
    device.changed();
    if (record.failedAttempts < attempts) await device.waitSeconds(intervalSeconds, signal);
  }
  return undefined;
}
