import type { Flag } from '../framework/flag.js';

export const stationFlags = {} as const satisfies Record<string, Flag>;
