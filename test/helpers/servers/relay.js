import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { connect as connectTls, TLSSocket } from 'node:tls';
import { LOOPBACK, listen } from '../ports.js';

/**
 * A TCP relay on loopback that stands for a bad or distant network. Change `rules` at any time:
 * - `after`: once this many bytes have passed on one connection, it is cut, or with `stall` goes silent
 * - `times`: how many connections suffer so (by default all)
 * - `latencyMs`: the round trip that it adds, with at most `window` bytes under way in each direction
 * With `ftp` it also relays passive data connections. To find those of FTPS it needs `ftps: { mode, cert, key, ca }`,
 * as PEM. `counts` has the bytes to the server and the faults.
 */
export async function startRelay(port, rules = {}) {
  const counts = { sent: 0, faults: 0 };
  const open = new Set();

  async function relayTo(target, isControl) {
    const server = createServer({ allowHalfOpen: true, noDelay: true }, async (accepted) => {
      let sockets = [accepted, connect({ port: target, host: LOOPBACK, allowHalfOpen: true, noDelay: true })];
      for (const socket of sockets) open.add(socket.on('close', () => open.delete(socket)));
      if (isControl && rules.ftps) sockets = await decrypt(sockets, rules.ftps).catch(() => undefined);
      if (!sockets) return;
      const [client, upstream] = sockets;
      const link = { passed: 0, sockets };
      forward(client, upstream, link, (chunk) => {
        counts.sent += chunk.length;
        return chunk;
      });
      forward(upstream, client, link, isControl ? redirectPassive : (chunk) => chunk);
    });
    open.add({ destroy: () => server.close() });
    return listen(server);
  }

  async function redirectPassive(chunk) {
    const [text, dataPort] = /^229 .*\|(\d+)\|.*\r\n$/.exec(chunk) ?? [];
    return text ? text.replace(`|${dataPort}|`, `|${await relayTo(Number(dataPort), false)}|`) : chunk;
  }

  function forward(from, to, link, translate) {
    let [queue, queued] = [Promise.resolve(), 0];
    const later = (action) => {
      const due = performance.now() + (rules.latencyMs ?? 0) / 2;
      const wait = () =>
        due > performance.now() && new Promise((done) => setTimeout(done, Math.max(0, due - performance.now())));
      queue = queue.then(wait).then(action);
    };
    const adjust = (bytes) => {
      queued += bytes;
      if (link.isFaulty || queued > (rules.window ?? 1 << 20)) from.pause();
      else from.resume();
    };
    from.on('data', (chunk) => {
      if (breaks(link, chunk)) return from.pause();
      adjust(chunk.length);
      later(async () => to.write(await translate(chunk), () => adjust(-chunk.length)));
    });
    from.on('end', () => later(() => link.isFaulty || to.end()));
    from.on('error', () => later(() => to.destroy()));
  }

  function breaks(link, chunk) {
    link.passed += chunk.length;
    if (link.isFaulty || !(link.passed > rules.after) || counts.faults >= rules.times) return link.isFaulty;
    link.isFaulty = true;
    counts.faults++;
    if (!rules.stall) for (const socket of link.sockets) socket.resetAndDestroy();
    return true;
  }

  const stop = () => {
    for (const each of open) each.destroy();
  };
  return { port: await relayTo(port, rules.ftp), rules, counts, stop };
}

/** Ends the control connection's TLS on both sides. The data connections stay encrypted from end to end. */
async function decrypt([client, upstream], { mode, cert, key, ca }) {
  for (const socket of [client, upstream]) socket.on('error', () => {});
  if (mode === 'explicit') {
    // The greeting, AUTH TLS, and its answer.
    for (const [from, to] of [
      [upstream, client],
      [client, upstream],
      [upstream, client],
    ]) {
      const [chunk] = await once(from.resume(), 'data');
      from.pause();
      to.write(chunk);
    }
  }
  return [new TLSSocket(client, { isServer: true, cert, key }), connectTls({ socket: upstream, host: LOOPBACK, ca })];
}
