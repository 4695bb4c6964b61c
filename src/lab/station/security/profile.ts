import { startingProfile } from '../check-options.js';
import type { Device } from '../device.js';
import type { Profile } from '../options.js';
import { keyPairOf, passwordOf } from './credentials.js';
import { raise } from './events.js';
import { installedRoots } from './root-store.js';

/** A profile that has worked is never left for a lower one, whatever the options say (A05). */
export function profileOf({ state, options }: Device): Profile {
  return Math.max(state.profile ?? 0, startingProfile(options)) as Profile;
}

/** A05. The new profile is on trial until it has connected. */
export function raiseProfile(device: Device, value: string): boolean {
  const profile = ([1, 2, 3] as const).find((candidate) => String(candidate) === value);
  const obstacle = profile ? obstacleTo(device, profile) : 'there is no such profile';
  if (obstacle) {
    device.say(`SecurityProfile stays ${profileOf(device)}: ${obstacle}`);
    return false;
  }
  device.state.trialProfile = profile;
  device.wantsReconnect = true;
  return true;
}

function obstacleTo(device: Device, profile: Profile): string | undefined {
  if (profile <= profileOf(device)) return 'it can only be raised';
  if (profile < 3 && passwordOf(device) === undefined) return 'no AuthorizationKey is set';
  if (profile > 1 && installedRoots(device, 'central-system').length === 0)
    return 'no central system root is installed';
  if (profile === 3 && !keyPairOf(device)) return 'the station has no certificate';
  return undefined;
}

export function settleProfileTrial(device: Device, hasConnected: boolean): void {
  const { state } = device;
  const tried = state.trialProfile;
  state.trialProfile = undefined;
  if (hasConnected) {
    state.profile = tried;
    raise(device, 'ReconfigurationOfSecurityParameters', `SecurityProfile raised to ${tried}`);
  } else {
    device.say(`security profile ${tried} does not connect: falling back to ${profileOf(device)}`);
    device.changed();
  }
}
