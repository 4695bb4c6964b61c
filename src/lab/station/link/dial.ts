import type { ClientRequest, IncomingMessage } from 'node:http';
import { TLSSocket } from 'node:tls';
import { RPCClient } from 'ocpp-rpc';
import { MAX_FRAME_BYTES, maskFrame, type RpcClientOptions, strictOptions } from '../../wire.js';
import type { Device } from '../device.js';
import type { Profile } from '../options.js';
import { basicPassword } from '../security/credentials.js';
import { raise } from '../security/events.js';
import { explainRefusal } from './refusals.js';
import { noteRootInUse, tlsOptionsOf } from './tls.js';

const CLOSING_GRACE_MS = 1000;
const KEYS_AGREED = 'keysAgreed';

export interface Connection {
  readonly client: RPCClient;
  close(): Promise<void>;
}

/** A client for one attempt. The station does its own reconnecting, since credentials change between attempts. */
export function createClient(device: Device, profile: Profile): RPCClient {
  const { id, version, onFrame } = device.options;
  const { callTimeoutMs } = device.timing;
  const { endpoint, query } = addressOf(device, profile);
  const finishRequest = (request: ClientRequest): void => {
    request.once('socket', (socket) => socket.once('keylog', () => client.emit(KEYS_AGREED))).end();
  };
  const limits = { handshakeTimeout: callTimeoutMs, maxPayload: MAX_FRAME_BYTES, perMessageDeflate: false };
  const client: RPCClient = new RPCClient({
    ...strictOptions(version),
    endpoint,
    query,
    identity: id,
    password: profile === 1 || profile === 2 ? basicPassword(device) : null,
    reconnect: false,
    callTimeoutMs,
    pingIntervalMs: 2 * callTimeoutMs,
    deferPingsOnActivity: true,
    wsOpts: { ...limits, ...tlsOptionsOf(device, profile), finishRequest },
  } as RpcClientOptions);
  client.on('message', ({ message, outbound }) => onFrame?.(maskFrame(message), outbound ? 'sent' : 'received'));
  client.on('badMessage', ({ error }) => raise(device, 'InvalidMessages', error.message));
  client.on('strictValidationFailure', ({ method, error }) =>
    raise(device, 'InvalidMessages', `${method}: ${error.message}`),
  );
  return client;
}

/** Gives no connection if the attempt failed, and logs why. */
export async function dial(
  device: Device,
  client: RPCClient,
  profile: Profile,
  signal: AbortSignal,
): Promise<Connection | undefined> {
  const address = `${addressOf(device, profile).endpoint}/${encodeURIComponent(device.options.id)}`;
  const giveUp = (): void => void client.close({ force: true }).catch(() => {});
  let keysAgreed = false;
  client.once(KEYS_AGREED, () => {
    keysAgreed = true;
  });
  signal.addEventListener('abort', giveUp);
  try {
    const { response } = (await client.connect()) as { response: IncomingMessage };
    device.say(`connected to ${address} with ${profile ? `security profile ${profile}` : 'no security profile'}`);
    if (response.socket instanceof TLSSocket) noteRootInUse(device, response.socket);
    return connectionOf(device, client, response);
  } catch (error) {
    giveUp();
    signal.throwIfAborted();
    const { cause, event } = explainRefusal(error, keysAgreed);
    device.say(`cannot connect to ${address}: ${cause}`);
    if (event) raise(device, event, cause);
    return undefined;
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

function connectionOf(device: Device, client: RPCClient, { socket }: IncomingMessage): Connection {
  device.isOnline = true;
  client.once('close', () => {
    device.isOnline = false;
    device.say('disconnected');
    device.changed();
  });
  async function close(): Promise<void> {
    // A silent peer never finishes the closing handshake.
    const timer = setTimeout(() => socket.destroy(), CLOSING_GRACE_MS);
    await client.close().catch(() => socket.destroy());
    clearTimeout(timer);
  }
  return { client, close };
}

function addressOf({ options }: Device, profile: Profile): { endpoint: string; query: string } {
  const url = new URL(
    profile >= 2 ? (options.secureCsms ?? options.csms.trim().replace(/^ws:/i, 'wss:')) : options.csms,
  );
  return { endpoint: `${url.origin}${url.pathname.replace(/\/+$/, '')}`, query: url.search.slice(1) };
}
