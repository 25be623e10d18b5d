// Which test files need a process of their own. The others share one, and load the source once.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { REPO_ROOT } from './resources.js';

/** Whoever calls one of these may leave connections and timers behind. */
const CONNECTS = /\b(startNats|startCluster|startNode|TestNode|CaravanClient)\(/;
const RELATIVE_IMPORT = /^(?:import|\}).* from '(\.[^']+)\.js';$/gm;

function connects(file: string, seen = new Set<string>()): boolean {
  if (seen.has(file) || !/^test\/(?!harness\/)/.test(file)) return false;
  seen.add(file);
  const path = join(REPO_ROOT, file);
  const text = existsSync(path) ? readFileSync(path, 'utf8') : '';
  const imported = [...text.matchAll(RELATIVE_IMPORT)].map(([, to]) =>
    join(dirname(file), `${to}.ts`),
  );
  return CONNECTS.test(text) || imported.some((other) => connects(other, seen));
}

/** Those that start a NATS server or a node, or call one, themselves or through a rig. */
export function isolatedTestFiles(): string[] {
  const folders = readdirSync(join(REPO_ROOT, 'test'), { withFileTypes: true });
  return folders
    .filter((entry) => entry.isDirectory())
    .flatMap(({ name }) =>
      readdirSync(join(REPO_ROOT, 'test', name)).map((file) => `test/${name}/${file}`),
    )
    .filter((file) => file.endsWith('.test.ts') && connects(file));
}
