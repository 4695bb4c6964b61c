import { setTimeout as sleep } from 'node:timers/promises';
import type { Device, Handlers } from '../device.js';
import type { Timing } from '../options.js';
import { profileOf, settleProfileTrial } from '../security/profile.js';
import { answerCalls } from './answer.js';
import { Caller } from './caller.js';
import { createClient, dial } from './dial.js';

/** The station has a few tries at a raised profile before it falls back (A05). */
const TRIAL_ATTEMPTS = 3;

export async function stayConnected(device: Device, handlers: Handlers, signal: AbortSignal): Promise<void> {
  const caller = new Caller(device);
  let failures = 0;
  let failedTrials = 0;
  for (;;) {
    const trial = device.state.trialProfile;
    const profile = trial ?? profileOf(device);
    device.wantsReconnect = false;
    const client = createClient(device, profile);
    const stopAnswering = answerCalls(device, client, handlers);
    const connection = await dial(device, client, profile, signal);
    if (trial && (connection || ++failedTrials === TRIAL_ATTEMPTS)) {
      settleProfileTrial(device, connection !== undefined);
      [failures, failedTrials] = [0, 0];
    }
    if (connection) {
      const openedAt = performance.now();
      await caller.run(connection, signal).finally(() => connection.close().finally(stopAnswering));
      // A central system that accepts and at once hangs up must not be dialled in a tight loop.
      if (device.wantsReconnect || performance.now() - openedAt > device.timing.callTimeoutMs) failures = 0;
    }
    await sleep(reconnectDelay(device.timing, failures++), undefined, { signal });
  }
}

export function reconnectDelay({ reconnectMs, maxReconnectMs }: Timing, failures: number): number {
  return Math.min(reconnectMs * 2 ** Math.min(failures, 30), maxReconnectMs) * (1 + Math.random() / 2);
}
