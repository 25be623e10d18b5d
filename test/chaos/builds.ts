import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPO_ROOT, tempDir } from '../harness/index.js';

export type Mutation = readonly (readonly [from: string | RegExp, to: string])[];

/** custody answers without waiting for its write, which follows a second later. */
export const ACKNOWLEDGE_BEFORE_WRITE: Mutation = [
  [/(agent\.turns\.end\(.*\n.*\n\s*)await stored;/, '$1stored.catch(() => undefined);'],
  [
    'const publish = async () => this.client.publish(',
    'const publish = async () => await new Promise((go) => setTimeout(go, 1000, false)) || this.client.publish(',
  ],
];

/** Copies dist/, so that a rebuild does not disturb a run, and changes the copy. Returns its command. */
export function copyOfBuild(mutation: Mutation = []): string {
  const folder = tempDir();
  const dist = join(folder, 'dist');
  cpSync(join(REPO_ROOT, 'dist'), dist, { recursive: true });
  for (const name of ['node_modules', 'package.json', 'proto']) {
    symlinkSync(join(REPO_ROOT, name), join(folder, name));
  }
  const files = readdirSync(dist).filter((name) => name.endsWith('.js'));
  for (const [from, to] of mutation) {
    let places = 0;
    for (const file of files.map((name) => join(dist, name))) {
      const code = readFileSync(file, 'utf8');
      const changed = code.replace(from, to);
      if (changed === code) continue;
      writeFileSync(file, changed);
      places++;
    }
    if (places !== 1) throw new Error(`${places} files of the build have ${from}; one should`);
  }
  return join(dist, 'caravan.js');
}
