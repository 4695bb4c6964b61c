import { once } from 'node:events';
import { type AddressInfo, isIPv6, type Server, type Socket } from 'node:net';
import { messageOf, OcppFwError } from '../../support/errors.js';

export interface Address {
  host: string;
  port: number;
}

export interface Listening {
  port: number;
  /** Stops listening and drops every connection, also one that never sent a byte. */
  close(): Promise<void>;
}

export const LOOPBACK = '127.0.0.1';
export const DEFAULT_PORT = 9000;

export function isLoopback(host: string): boolean {
  return /^(?:localhost|::1|127(?:\.\d+){3})$/.test(host);
}

/** `HOST:PORT`, `[IPV6]:PORT`, or a port alone, which means loopback. */
export function parseAddress(text: string): Address {
  const [, bracketed, plain, port] = /^(?:(?:\[([^\]]+)\]|([^:[\]/]+))?:)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new OcppFwError('usage.invalid', `cannot listen on "${text}"`, 'give HOST:PORT, such as 0.0.0.0:9000');
  }
  return { host: bracketed ?? plain ?? LOOPBACK, port: Number(port) };
}

export function formatAddress({ host, port }: Address): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

export async function listen(server: Server, address: Address): Promise<Listening> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    const message = `cannot listen on ${formatAddress(address)}: ${messageOf(error)}`;
    throw new OcppFwError('usage.cannot-listen', message, 'name an address of this machine and a free port');
  }
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      const closed = new Promise((done) => server.close(done));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
