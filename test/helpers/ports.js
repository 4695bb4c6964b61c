import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export const LOOPBACK = '127.0.0.1';

/** Starts a Node server on a free loopback port, and returns the port. */
export async function listen(server) {
  await once(server.listen(0, LOOPBACK), 'listening');
  return server.address().port;
}

export async function freePort() {
  const server = createServer();
  const port = await listen(server);
  await new Promise((done) => server.close(done));
  return port;
}

/** Polls until the condition gives something truthy, and returns that. */
export async function until(condition, what = 'the condition', limitMs = 90_000) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(25)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}`);
}

export function waitForPort(port) {
  const accepts = () =>
    new Promise((resolve) => {
      const socket = connect(port, LOOPBACK, () => resolve(Boolean(socket.destroy())));
      socket.on('error', () => resolve(false));
    });
  return until(accepts, `port ${port}`);
}
