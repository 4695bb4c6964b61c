import { citrineosBody } from '../bodies.js';
import type { Answer, Standing } from '../station-state.js';
import { below, type CentralSystem, fieldOf, type Reply, textOf } from './central-system.js';

const PATH = '/ocpp/2.0.1/configuration/updateFirmware';
const DEFAULT_TENANT = 1;
// The stations travel in the request line, which nginx and others cut off at 8 KiB.
const QUERY_BYTES = 7000;
const OFFLINE: Standing = { state: 'offline', detail: 'not connected, or not known to CitrineOS' };

export const citrineos: CentralSystem = {
  name: 'CitrineOS',
  versions: ['2.0.1'],
  needsLogin: false,
  exampleUrl: 'https://csms.example.com:8080',
  batchLimit(stations) {
    const longest = stations.reduce((most, station) => Math.max(most, parameterOf(station).length), 0);
    return Math.floor(QUERY_BYTES / longest);
  },
  call: (base, request, stations, tenant = DEFAULT_TENANT) => ({
    url: below(base, `${PATH}?${stations.map(parameterOf).join('')}tenantId=${tenant}`),
    body: citrineosBody(request),
  }),
  answers,
};

function parameterOf(station: string): string {
  return `${new URLSearchParams({ identifier: station })}&`;
}

/** The confirmations name no station: they come in the order of the query. */
function answers({ status, body }: Reply, stations: readonly string[]): Answer[] | undefined {
  const confirmations: unknown[] = Array.isArray(body) ? body : [body];
  const isWhole =
    confirmations.length === stations.length &&
    confirmations.every((confirmation) => typeof fieldOf(confirmation, 'success') === 'boolean');
  if (status !== 200 || !isWhole) return undefined;
  return stations.map((station, index) => ({ station, ...standingOf(confirmations[index]) }));
}

function standingOf(confirmation: unknown): Standing {
  if (fieldOf(confirmation, 'success')) return { state: 'queued' };
  const detail = textOf(confirmation, 'payload');
  if (detail.startsWith('No connection found')) return OFFLINE;
  if (detail.startsWith('Requested protocol')) return { state: 'refused', detail };
  // Any other failure comes from its message broker, which may have taken the call all the same.
  return { state: 'unknown', detail: detail || 'CitrineOS could not confirm that it queued the call' };
}
