import type { Flag } from '../framework/flag.js';

export const rolloutFlags = {} as const satisfies Record<string, Flag>;
