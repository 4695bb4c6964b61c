import { createServer as createPlainServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { onTestFinished } from 'vitest';
import { listen } from '../helpers/ports.js';

/** An HTTP server for one test, for behaviour that no real server can be told to show. It records its `requests`. */
export async function standIn(handle, tls) {
  const requests = [];
  const listener = (request, response) => {
    requests.push(request);
    handle(request, response);
  };
  const server = tls ? createSecureServer(tls, listener) : createPlainServer(listener);
  const port = await listen(server);
  onTestFinished(() => server.close().closeAllConnections());
  return { server, port, requests, url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}` };
}

export const answering =
  (status, body, headers = {}) =>
  (_, response) =>
    response.writeHead(status, headers).end(body);

/** Keeps what is PUT in `files`, and serves it. */
export const storing = (files) => async (request, response) => {
  const body = Buffer.concat(await request.toArray());
  const path = new URL(request.url, 'http://host').pathname;
  if (request.method === 'PUT') files.set(path, body);
  const isKnown = ['PUT', 'GET', 'HEAD'].includes(request.method) && files.has(path);
  const content = isKnown && request.method !== 'PUT' ? files.get(path) : '';
  response.writeHead(isKnown ? 200 : 404, { 'content-length': content.length }).end(content);
};
