// Stands between our station and the bench, and makes the station look as if it broke a rule.
import { createServer } from 'node:http';
import { WebSocket, WebSocketServer } from 'ws';
import { LOOPBACK, listen } from '../../helpers/ports.js';

/**
 * Each hook gets `(action, payload)` and may change the payload in place.
 * - `request`: a call of the bench. What it returns is the station's answer, and the station never sees the call.
 * - `answer`: the station's result for that call.
 * - `report`: a call of the station. Returning `false` swallows it, and a list gives payloads to send before it.
 */
export async function startProxy(benchUrl, hooks) {
  const server = createServer();
  const sockets = new WebSocketServer({ server });
  sockets.on('connection', (station, { url }) => {
    const bench = new WebSocket(`${benchUrl()}${url}`, station.protocol);
    station.pause();
    bench.on('open', () => station.resume());
    for (const [one, other] of [
      [station, bench],
      [bench, station],
    ]) {
      one.on('error', () => {}).on('close', () => other.close());
    }
    relay(station, bench, hooks);
  });
  const url = `ws://${LOOPBACK}:${await listen(server)}`;
  return { url, close: () => server.close() };
}

function relay(station, bench, { request, answer, report }) {
  const send = (socket, frame) => socket.send(JSON.stringify(frame));
  const actions = new Map();
  bench.on('message', (data) => {
    const frame = JSON.parse(data);
    const [type, id, action, payload] = frame;
    if (type === 2) actions.set(id, action);
    const forged = type === 2 && request?.(action, payload);
    if (forged) send(bench, forged.error ? [4, id, forged.error, '', {}] : [3, id, forged]);
    else send(station, frame);
  });
  station.on('message', (data) => {
    const frame = JSON.parse(data);
    const [type, id, action, payload] = frame;
    if (type === 3) answer?.(actions.get(id), frame[2]);
    const verdict = type === 2 ? report?.(action, payload) : undefined;
    if (Array.isArray(verdict)) for (const extra of verdict) send(bench, [2, `extra-${id.slice(6)}`, action, extra]);
    if (verdict === false) send(station, [3, id, {}]);
    else send(bench, frame);
  });
}
