// Stand-ins for the REST calls of SteVe and CitrineOS. They need nothing but Node, so the benchmark uses them too.
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { json } from 'node:stream/consumers';
import { LOOPBACK, listen } from './ports.js';

export const LOGIN = { user: 'ops', password: 'correct:horse ü' };

const BASIC = `Basic ${Buffer.from(`${LOGIN.user}:${LOGIN.password}`).toString('base64')}`;
const NGINX_REQUEST_LINE = 8192;

/**
 * `fleet` maps a station to how it behaves, and a station that it leaves out accepts. `calls` keeps each call that
 * reached the stations, `requests` counts all, and `intercept(call, response)` may return true to answer one itself.
 */
async function startStandIn(path, tls, handle) {
  const standIn = {
    fleet: {},
    calls: [],
    requests: 0,
    sentTo: () => standIn.calls.flatMap(({ stations }) => stations),
  };
  const server = (tls ? createSecureServer(tls) : createServer()).on('request', async (request, response) => {
    standIn.requests++;
    const url = new URL(request.url, standIn.url);
    const call = { url, headers: request.headers, body: await json(request).catch(() => undefined), at: new Date() };
    const [status, body] = request.method === 'POST' ? handle(call, standIn) : [405, {}];
    if (call.stations) standIn.calls.push(call);
    if (await standIn.intercept?.(call, response)) return;
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
  standIn.url = `${tls ? 'https' : 'http'}://${LOOPBACK}:${await listen(server)}${path}`;
  standIn.close = () => new Promise((done) => server.close(done).closeAllConnections());
  return standIn;
}

/** A behaviour is an OCPP answer, `offline`, `silent`, `call-error` or `exception`. `validate` lists a body's faults. */
export function startSteve({ validate = () => [], tls } = {}) {
  return startStandIn('/steve', tls, (call, { fleet }) => {
    const { url, headers, body } = call;
    if (url.pathname !== '/steve/api/v1/operations/SignedUpdateFirmware') return [404, { status: 404 }];
    if (headers.authorization !== BASIC) return [401, { status: 401, message: 'Bad credentials' }];
    const isPast = [body.retrieveDateTime, body.installDateTime].some((time) => Date.parse(time) <= Date.now());
    const faults = [...validate('SignedUpdateFirmwareParams', body), ...(isPast ? ['must be in future'] : [])];
    if (faults.length > 0) return [400, { status: 400, message: faults.join('; ') }];
    const connected = body.chargeBoxIdList.filter((station) => fleet[station] !== 'offline');
    if (connected.length === 0) return [400, { status: 400, message: 'No stations are eligible for communication.' }];

    call.stations = connected;
    const reply = { taskId: 1, taskFinished: true, successResponses: [], errorResponses: [], exceptions: [] };
    for (const chargeBoxId of connected.toReversed()) {
      const behaviour = fleet[chargeBoxId] ?? 'Accepted';
      if (behaviour === 'silent') reply.taskFinished = false;
      else if (behaviour === 'call-error') reply.errorResponses.push({ chargeBoxId, errorCode: 'NotSupported' });
      else if (behaviour === 'exception') reply.exceptions.push({ chargeBoxId, exceptionMessage: 'Broken pipe' });
      else reply.successResponses.push({ chargeBoxId, response: behaviour });
    }
    const ownFaults = validate('OcppOperationResponseUpdateFirmwareStatusEnumType', reply);
    return ownFaults.length > 0 ? [500, { message: ownFaults.join('; ') }] : [200, reply];
  });
}

/** A behaviour is `offline`, `ocpp1.6` or `broker-fails`. */
export function startCitrineos({ validate = () => [] } = {}) {
  return startStandIn('', undefined, (call, { fleet }) => {
    const { url, body } = call;
    if (url.pathname !== '/ocpp/2.0.1/configuration/updateFirmware') return [404, { statusCode: 404 }];
    if (url.href.length > NGINX_REQUEST_LINE) return [414, {}];
    const faults = validate(body);
    if (faults.length > 0) return [400, { statusCode: 400, message: faults.join('; ') }];
    const named = url.searchParams.getAll('identifier');
    const failures = {
      offline: 'No connection found for identifier: 1:x',
      'ocpp1.6': "Requested protocol: 'ocpp2.0.1', connection protocol: 'ocpp1.6'",
    };
    call.stations = named.filter((station) => !failures[fleet[station]]);
    return [200, named.map((station) => ({ success: !fleet[station], payload: failures[fleet[station]] }))];
  });
}
