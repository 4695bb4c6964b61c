import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeResults } from '../../../src/rollout/lists/results.js';

const outcomes = async (text) =>
  Object.fromEntries(
    [...(await decodeResults([Buffer.from(text)], 'results.csv'))].map(([id, { outcome }]) => [id, outcome]),
  );

describe('an export of results', () => {
  test.each([
    ['a header', 'station,status\n007,Installed\nB,InvalidSignature\nC,Downloading\n'],
    ['no header', '007;installed\r\nB;INVALID_SIGNATURE\r\nC;\r\n'],
    ['a title and no header', 'Firmware status, March\n007,Installed\nB,Download failed\nC,Idle\n'],
    [
      'two status columns',
      'Status;ChargeBox ID;FW Update Status\nFailed;007;Installed\nInstalled;B;Failed\nInstalled;C;Accepted\n',
    ],
  ])('is read with %s', async (_, text) => {
    expect(await outcomes(text)).toEqual({ '007': 'installed', B: 'failed', C: 'open' });
  });

  test('takes the last row of a station, Idle aside', async () => {
    const text = 'A,Downloading\nA,Installed\nA,Idle\nB,Installed\nB,Downloading\nC,Idle\n';
    expect(await outcomes(text)).toEqual({ A: 'installed', B: 'open', C: 'open' });
  });

  test.each(['station,version\nA,1.4\n', 'status\nInstalled\n', 'station,status\n'])(
    'is refused as %j',
    async (text) => {
      await expect(outcomes(text)).rejects.toMatchObject({ code: 'input.no-column' });
    },
  );

  test('says installed only on Installed, and never beside a failure', async () => {
    const status = fc.constantFrom(
      'Installed',
      'Installing',
      'Not installed',
      'InstallScheduled',
      'InstallationFailed',
      'Accepted',
      'Idle',
      '',
    );
    await fc.assert(
      fc.asyncProperty(fc.array(status, { minLength: 1, maxLength: 5 }), async (statuses) => {
        const { A } = await outcomes(`station,status\nB,Idle\n${statuses.map((word) => `A,${word}\n`).join('')}`);
        const failed = statuses.includes('InstallationFailed');
        expect(A === 'failed').toBe(failed);
        expect(A === 'installed').toBe(!failed && statuses.findLast((word) => word !== 'Idle') === 'Installed');
      }),
    );
  });
});
