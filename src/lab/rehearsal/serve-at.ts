import { OcppFwError } from '../../support/errors.js';
import { parseAddress } from '../../transfer/address.js';
import { portOf } from '../../transfer/protocols/http/proxy.js';
import { type RunningServer, startServer } from '../../transfer/server/serve.js';
import { isLoopback } from '../bench/listen.js';

/** A request is a file from anywhere, so it must not be able to open the folder to the network. */
export async function serveAt(location: string, dir: string): Promise<RunningServer> {
  const address = parseAddress(location);
  if (!address?.scheme.startsWith('http') || !isLoopback(address.host)) {
    const message = `--serve answers HTTP and HTTPS on loopback only, and the location is ${location}`;
    throw new OcppFwError('usage.invalid', message, 'leave it out; ocpp-fw serve --host serves other machines');
  }
  return startServer({ dir, host: address.host, port: portOf(address.url), plainHttp: address.scheme === 'http' });
}
