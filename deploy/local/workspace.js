// Where things are, and whether what was made from them is up to date.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

const NOT_SOURCE = new Set(['node_modules', 'test', 'dist']);

/** The files at or below these paths, without dependencies and tests. */
export function sourcesIn(...paths) {
  return paths.flatMap((path) => {
    const found = statSync(join(root, path), { throwIfNoEntry: false });
    if (!found?.isDirectory()) return found ? [path] : [];
    const names = readdirSync(join(root, path)).filter((name) => !NOT_SOURCE.has(name));
    return sourcesIn(...names.sort().map((name) => join(path, name)));
  });
}

/** A file among the results of a step, which says what they were made from. */
export function stamp(file, inputs, extra = '') {
  const hash = createHash('sha256').update(extra);
  for (const input of inputs) hash.update(input).update(readFileSync(join(root, input)));
  const [path, digest] = [join(root, file), hash.digest('hex')];
  return {
    fresh: existsSync(path) && readFileSync(path, 'utf8') === digest,
    write: () => writeFileSync(path, digest),
  };
}

export const contractsStamp = () =>
  stamp(
    'libs/contracts/src/generated/.stamp',
    sourcesIn('proto', 'buf.yaml', 'deploy/local/generate.js'),
  );

export const buildStamp = () =>
  stamp(
    'dist/.stamp',
    sourcesIn(
      'libs',
      'services',
      'cli',
      'pnpm-lock.yaml',
      'deploy/local/build.js',
      'deploy/local/direct-imports.js',
      'deploy/local/notices.js',
    ),
  );

/** Each build empties dist/, so the sources need no second look. */
export const typesStamp = () =>
  stamp('dist/types/.stamp', ['package.json', 'deploy/local/declarations.js']);
