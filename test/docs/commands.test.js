// docs/commands.md is written from the commands themselves. Refresh it with `npx vitest run test/docs -u`.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/command-list.js';
import { flagOf } from '../../src/cli/framework/command.js';
import { projectRoot } from '../helpers/files.js';

const INTRODUCTION = `# Commands

\`ocpp-fw COMMAND --help\` prints the same. Every command also takes \`--json\`, \`--config FILE\` and \`--no-config\`.
A flag marked … is repeatable. One marked † is read from the command line alone, never from a
[variable or the config](config.md).`;

const cell = (text) => text.replace(/[|<>*]/g, '\\$&');

function flagRow(name, command) {
  const { short, value, choices, repeat, help } = flagOf(command, name);
  const syntax = [short && `-${short},`, `--${name}`, choices?.join('\\|') ?? value].filter(Boolean).join(' ');
  return `| \`${syntax}\`${repeat ? ' …' : ''}${command.flagOnly?.includes(name) ? ' †' : ''} | ${cell(help)} |`;
}

async function section({ name, summary, load }) {
  const command = (await load()).default;
  const rows = [
    ...Object.entries(command.arguments ?? {}).map(([argument, help]) => `| \`${argument}\` | ${cell(help)} |`),
    ...command.flags.map((flag) => flagRow(flag, command)),
  ];
  const examples = `\`\`\`sh\n${command.examples.join('\n')}\n\`\`\``;
  const table = rows.length > 0 && ['| | |', '|---|---|', ...rows].join('\n');
  return [`## ${name}`, `${summary}.`, command.details && cell(command.details), examples, table]
    .filter(Boolean)
    .join('\n\n');
}

test('the command reference is current', async () => {
  const contents = COMMANDS.map(({ name }) => `[${name}](#${name.replace(' ', '-')})`).join(' · ');
  const page = [INTRODUCTION, contents, ...(await Promise.all(COMMANDS.map(section)))].join('\n\n');
  await expect(`${page}\n`).toMatchFileSnapshot(join(projectRoot, 'docs', 'commands.md'));
});
