import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

export const REPO_ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CAPTURES = join(REPO_ROOT, 'test/fixtures/captures');
/** Other people's vectors and plans. A test that needs them skips where the folder is absent. */
export const CORPUS = resolve(REPO_ROOT, process.env.CARAVAN_CORPUS ?? '../shared/public');

const children = new Set<ChildProcess>();
const folders = new Set<string>();
const endings: (() => Promise<unknown>)[] = [];

/** For what is neither a child process nor a folder. The last to be added ends first. */
export function onRelease(end: () => Promise<unknown>): void {
  endings.push(end);
}

/** Ends every process and removes every folder that the harness has made in this process. */
export async function releaseAll(): Promise<void> {
  await Promise.all([...children].map((child) => endProcess(child, 'SIGKILL')));
  for (const end of endings.splice(0).reverse()) await end();
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  folders.clear();
}

process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

/** Makes sure that a child does not outlive the test file. */
export function owned<Child extends ChildProcess>(child: Child): Child {
  children.add(child);
  child.once('exit', () => children.delete(child)).once('error', () => children.delete(child));
  return child;
}

export async function endProcess(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  if (child.exitCode !== null || child.signalCode !== null) return;
  const exited = once(child, 'exit');
  child.kill(signal);
  child.kill('SIGCONT');
  await exited;
}

/** A new folder, removed after the test file. */
export function tempDir(): string {
  const folder = mkdtempSync(join(tmpdir(), 'caravan-test-'));
  folders.add(folder);
  return folder;
}

/** A new file in a folder of its own, which only this user can read, as a key file has to be. */
export function tempFile(content: string | Uint8Array, name = 'file'): string {
  const file = join(tempDir(), name);
  writeFileSync(file, content, { mode: 0o600 });
  return file;
}

export function writeFiles(folder: string, files: Record<string, string | Uint8Array>): string {
  mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}
