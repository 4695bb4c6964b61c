// Linear growth gives a ratio of up to 10 for ten times the stations.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { LOGIN, startSteve } from '../test/helpers/central-systems.js';
import { LOOPBACK, listen } from '../test/helpers/ports.js';
import { compare, MIB, measure, ocppFw, writeImage } from './measure.js';

/** `folder` is an empty scratch folder. Returns rows for `formatRows`. */
export async function benchRollout({ folder, runs = 3 }) {
  const image = readFileSync(writeImage(join(folder, 'firmware.bin'), MIB));
  const store = createServer((_, response) => response.end(image));
  const steve = await startSteve();
  try {
    const location = `http://${LOOPBACK}:${await listen(store)}/firmware.bin`;
    await measure(ocppFw('init', '--org', 'Bench'), { cwd: folder });
    await measure(ocppFw('sign', 'firmware.bin', '-o', 'bench.ocppfw.zip'), { cwd: folder });
    const rolloutTo = (count) =>
      ocppFw(
        ...['rollout', 'bench.ocppfw.zip', '--location', location, '--stations', writeList(folder, count)],
        ...['--via', 'steve', '--url', steve.url, '--user', LOGIN.user, '--journal', 'journal'],
        ...['--allow', 'certificate.development', '--yes'],
      );
    const row = await compare({
      name: 'rollout to 100,000 stations',
      against: 'rollout to 10,000',
      ours: rolloutTo(100_000),
      theirs: rolloutTo(10_000),
      limit: 10,
      memoryLimit: 200 * MIB,
      runs,
      before() {
        steve.calls = [];
        rmSync(join(folder, 'journal'), { force: true });
      },
      cwd: folder,
      env: { OCPP_FW_CSMS_PASSWORD: LOGIN.password },
    });
    return [row];
  } finally {
    store.close();
    await steve.close();
  }
}

function writeList(folder, count) {
  const path = join(folder, `fleet-${count}.csv`);
  const rows = Array.from({ length: count }, (_, index) => `DE-ACME-${index},"Main Street ${index}, Springfield"\n`);
  writeFileSync(path, `station,site\n${rows.join('')}`);
  return path;
}
