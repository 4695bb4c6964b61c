import type { Flag } from '../framework/flag.js';

export const rehearseFlags = {} as const satisfies Record<string, Flag>;
