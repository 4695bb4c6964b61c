import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../helpers/files.js';
import { describeNeeding } from '../helpers/needs.js';
import { runGuide } from './run-guide.js';

const block = (language, ...lines) => `\`\`\`${language}\n${lines.join('\n')}\n\`\`\`\n\n`;
const run = (page, folder = temporaryFolder()) => runGuide(page, { folder });

describeNeeding(['bash'], 'the guide runner', () => {
  test('keeps the shell from block to block, and runs only sh blocks', async () => {
    const page =
      block(
        'sh',
        'export WORD=one',
        "cat > file <<'END'",
        '',
        '# kept',
        'END',
        'for n in 1 2; do',
        '  echo $n',
        'done',
      ) +
      block('console', 'false') +
      block('sh', 'echo "$WORD" \\', '  two three', 'grep kept file', '(exit 5)   # exit 5') +
      block('text', 'one … three', '# kept');
    expect(await run(page)).toBe(6);
  });

  test.each([
    ['a command that fails', block('sh', 'false', 'true'), /exited 1, not 0/],
    ['a failure inside a pipe', block('sh', 'false | cat'), /exited 1, not 0/],
    ['a command that should have failed', block('sh', 'true # exit 5'), /exited 0, not 5/],
    ['a page that leaves the shell', block('sh', 'exit 0', 'true'), /exited nothing/],
    ['other output', block('sh', 'echo one') + block('text', 'two'), /did not print "two"/],
    ['a server that does not start', block('sh', '(exit 3) &'), /exited 3, not 0/],
  ])('fails on %s', async (_, page, message) => {
    await expect(run(page)).rejects.toThrow(message);
  });

  test('serves on a port of its own, and stops the server', async () => {
    const folder = temporaryFolder();
    const commands = ['mkdir public', 'ocpp-fw serve public &', 'echo $! > pid', 'echo https://localhost:8443/ > url'];
    await run(block('sh', ...commands) + block('text', 'https://localhost:8443/'), folder);
    expect(readFileSync(join(folder, 'url'), 'utf8')).not.toContain(':8443/');
    expect(() => process.kill(Number(readFileSync(join(folder, 'pid'), 'utf8')), 0)).toThrow(/ESRCH/);
  });
});
