import { randomUUID } from 'node:crypto';

export const CALL = 2;
export const MESSAGE_ID_LENGTH = 36;

export type CallFrame = [type: typeof CALL, id: string, action: string, payload: unknown];

export function callFrame(action: string, payload: unknown): CallFrame {
  return [CALL, randomUUID(), action, payload];
}
