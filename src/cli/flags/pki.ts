import type { Flag } from '../framework/flag.js';

export const pkiFlags = {} as const satisfies Record<string, Flag>;
