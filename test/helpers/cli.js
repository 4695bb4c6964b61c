import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { projectRoot } from './files.js';

export const cliPath = join(projectRoot, 'bin', 'ocpp-fw.js');

/**
 * Starts a program. `finished` gives `{ code, stdout, stderr, json }`; `waitFor(pattern)` gives the match once the
 * output has one; `stop(signal)` ends it.
 */
export function startProgram(program, args, { cwd, env, input } = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
      child.emit('output');
    });
  }
  child.stdin.on('error', () => {}).end(input);
  const finished = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => {
      const result = { code, signal, ...output };
      resolve(Object.defineProperty(result, 'json', { get: () => JSON.parse(output.stdout) }));
    });
  });
  const waitFor = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout) ?? pattern.exec(output.stderr);
        if (match) resolve(match);
      };
      child.on('output', look);
      look();
      finished.then(
        () => reject(new Error(`ended before printing ${pattern}:\n${output.stdout}${output.stderr}`)),
        reject,
      );
    });
  const stop = (signal = 'SIGINT') => {
    child.kill(signal);
    return finished;
  };
  return { child, output, finished, waitFor, stop };
}

export const runProgram = (program, args, options) => startProgram(program, args, options).finished;
export const startCli = (args, options) => startProgram(process.execPath, [cliPath, ...args], options);
export const cli = (args, options) => startCli(args, options).finished;

/** Runs a command that a test needs to succeed, and fails with its output otherwise. */
export async function cliOk(args, options) {
  const result = await cli(args, options);
  if (result.code !== 0)
    throw new Error(`ocpp-fw ${args.join(' ')} exited ${result.code}:\n${result.stdout}${result.stderr}`);
  return result;
}
