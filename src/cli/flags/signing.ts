import type { Flag } from '../framework/flag.js';

export const signingFlags = {} as const satisfies Record<string, Flag>;
