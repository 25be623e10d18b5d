import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { CARAVAN } from './cli.js';
import { owned, REPO_ROOT, tempDir } from './resources.js';

/** Paths from the root of the repository. */
export const PAGES = [
  'README.md',
  ...readdirSync(join(REPO_ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const FENCE = /(<!-- not run: [^\n]+ -->\s+)?^( *)```(\w*)\n([^]*?)^ *```/gm;

export function readPage(page: string): string {
  return readFileSync(join(REPO_ROOT, page), 'utf8');
}

/** A page's code blocks in one language. Those marked `not run` are left out unless `all` is set. */
export function examples(page: string, language: string, { all = false } = {}): string[] {
  return [...readPage(page).matchAll(FENCE)]
    .filter(([, notRun, , found]) => found === language && (all || notRun === undefined))
    .map(([, , indent, , text]) => text.replaceAll(new RegExp(`^${indent}`, 'gm'), ''));
}

export function prose(page: string): string {
  return readPage(page).replace(FENCE, '');
}

/**
 * Runs a script in which `caravan` is a command, and returns its standard output. It stops at the
 * first line that fails, and ends what the script left in the background.
 */
export async function shell(script: string, cwd: string): Promise<string> {
  const bin = tempDir();
  const command = `#!/bin/sh\nexec "${process.execPath}" "${CARAVAN}" "$@"\n`;
  writeFileSync(join(bin, 'caravan'), command, { mode: 0o755 });
  const prelude = `set -eo pipefail
    trap 'echo "failed: $BASH_COMMAND" >&2' ERR
    trap 'kill $(jobs -p) 2> /dev/null || true; wait' EXIT`;
  const env = { ...process.env, PATH: `${bin}${delimiter}${process.env.PATH}` };
  const child = owned(spawn('bash', ['-c', `${prelude}\n${script}`], { cwd, env }));
  child.stdin.end();
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text: string) => (output[name] += text));
  }
  const [status] = await once(child, 'close');
  if (status !== 0) throw new Error(`exit status ${status}\n${output.stdout}${output.stderr}`);
  return output.stdout;
}
