import type { Flag } from '../framework/flag.js';

export const verifyFlags = {} as const satisfies Record<string, Flag>;
