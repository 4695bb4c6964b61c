import type { Flag } from '../framework/flag.js';

export const transferFlags = {} as const satisfies Record<string, Flag>;
