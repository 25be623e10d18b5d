// Running the steps of the set-up. Progress goes to standard error.
import { spawnSync } from 'node:child_process';
import { root } from './workspace.js';

export class SetupError extends Error {}

export const say = (text) => process.stderr.write(`${text}\n`);

export function step(title, work) {
  const startedAt = Date.now();
  say(`==> ${title}`);
  const result = work();
  say(`    ${((Date.now() - startedAt) / 1000).toFixed(1)} s`);
  return result;
}

/** Runs a program at the root, with all that it prints on standard error. */
export function run([program, ...args], env = {}) {
  const options = { cwd: root, env: { ...process.env, ...env }, stdio: ['inherit', 2, 2] };
  const { status, error } = spawnSync(program, args, options);
  if (status === 0) return;
  throw new SetupError(
    `${[program, ...args].join(' ')} failed${error ? `: ${error.message}` : ''}`,
  );
}

/** What a program prints, or nothing if it is absent or fails. */
export function outputOf([program, ...args]) {
  const { status, stdout } = spawnSync(program, args, { cwd: root, encoding: 'utf8' });
  return status === 0 ? stdout.trim() : undefined;
}

export const isOnPath = (program) =>
  outputOf(['sh', '-c', 'command -v "$0"', program]) !== undefined;
