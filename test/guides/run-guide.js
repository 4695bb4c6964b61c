import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { cliPath, runProgram } from '../helpers/cli.js';
import { put, temporaryFolder } from '../helpers/files.js';
import { freePort } from '../helpers/ports.js';
import { parseGuide } from './parse-guide.js';

const SERVE_PORT = '8443';
const LOCAL_PORT = /(?<=localhost:|127\.0\.0\.1:|--port[ =])\d{4,5}\b/g;

const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/**
 * Runs a page's `sh` blocks in one shell, and throws at the first command that departs from the page.
 * `replace` maps text on the page to what stands for it here. Returns the number of commands.
 */
export async function runGuide(markdown, { folder, env = {}, replace = {} }) {
  const ports = await freePortsFor(markdown);
  const page = Object.entries(replace)
    .reduce((text, [from, to]) => text.replaceAll(from, to), markdown)
    .replace(LOCAL_PORT, (port) => ports.get(port) ?? port);
  const work = temporaryFolder();
  const blocks = parseGuide(page).map(({ commands, shows }, block) => ({
    shows,
    commands: commands.map((command, index) => ({ ...command, log: join(work, `${block}-${index}.log`) })),
  }));
  const commands = blocks.flatMap((block) => block.commands);
  putLauncher(work, folder, ports.get(SERVE_PORT));
  const shell = await runProgram('bash', [put(work, 'guide.sh', scriptOf(commands))], {
    cwd: folder,
    env: { PATH: `${work}${delimiter}${process.env.PATH}`, OCPP_FW_PORT: ports.get(SERVE_PORT), ...env },
  });
  for (const block of blocks) checkBlock(block, shell.stderr);
  return commands.length;
}

async function freePortsFor(markdown) {
  const ports = new Map();
  for (const port of new Set([SERVE_PORT, ...(markdown.match(LOCAL_PORT) ?? [])]))
    ports.set(port, `${await freePort()}`);
  return ports;
}

/** `ocpp-fw` for the PATH. It moves the port in a config that `init` writes to this guide's own. */
function putLauncher(work, folder, port) {
  const program = `${quote(process.execPath)} ${quote(cliPath)} "$@"`;
  const script = `#!/bin/sh
[ "$1" = init ] || exec ${program}
${program} || exit
find ${quote(folder)} -name ocpp-fw.yaml -exec sed -i.old s/:${SERVE_PORT}/:${port}/ {} \\; -exec rm {}.old \\;
`;
  chmodSync(put(work, 'ocpp-fw', script), 0o755);
}

function scriptOf(commands) {
  const steps = commands.map(({ text, exitCode, background, log }) => {
    // A command in the background is ready once it has printed something, and has failed if it ends before that.
    const ready = `until [ -s ${quote(log)} ]; do kill -0 $! || break; sleep 0.05; done; sleep 0.2; kill -0 $! || wait $!`;
    return `{\n${text}\n} > ${quote(log)} 2>&1
${background ? `${ready}\n` : ''}guide_status=$?
echo $guide_status > ${quote(`${log}.status`)}
[ $guide_status = ${exitCode} ] || exit`;
  });
  return ['set -o pipefail', `trap 'kill $(jobs -p) 2> /dev/null; wait' EXIT`, ...steps].join('\n');
}

function checkBlock({ commands, shows }, shellErrors) {
  const read = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : '');
  for (const { text, exitCode, log } of commands) {
    const status = read(`${log}.status`).trim() || 'nothing';
    if (status !== `${exitCode}`)
      throw new Error(`${text}\nexited ${status}, not ${exitCode}:\n${read(log)}${shellErrors}`);
  }
  const output = commands.map(({ log }) => read(log)).join('');
  const missing = shows.find((line) => !patternOf(line).test(output));
  if (missing) throw new Error(`${commands.at(-1).text}\ndid not print "${missing.trim()}":\n${output}`);
}

/** `…` stands for anything, and white space for any other. */
function patternOf(line) {
  const escaped = line.trim().replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(escaped.replace(/\s+/g, '\\s+').replaceAll('…', '[^]*?'));
}
