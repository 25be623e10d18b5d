// esbuild gives a chunk everything that a package's index reaches, used or not. `caravan status`
// would load the bus client, and `custody` gRPC. This plugin points each import of a library at the
// file that defines it.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root } from './workspace.js';

const IMPORT = /^import \{([^}]*)\} from '@caravan\/([\w-]+)';$/gm;
const REEXPORT = /^export (?:\*|\{([^}]*)\}) from '(\.[^']+)\.js';$/gm;
const DEFINITION = /^export (?:async )?(?:const|function\*?|class|enum) (\w+)/gm;

const valuesIn = (list) =>
  list
    .split(',')
    .map((item) => item.trim())
    .filter((item) => item !== '' && !item.startsWith('type '));

/** The file behind each value that a module exports under its own name. */
function originsIn(file) {
  const text = readFileSync(file, 'utf8');
  const origins = [...text.matchAll(DEFINITION)].map(([, name]) => [name, file]);
  for (const [, list, from] of text.matchAll(REEXPORT)) {
    const target = join(dirname(file), `${from}.ts`);
    origins.push(...(list ? valuesIn(list).map((name) => [name, target]) : originsIn(target)));
  }
  return origins;
}

export function directImports() {
  const libraries = new Map();
  function originOf(library, name) {
    if (!libraries.has(library)) {
      const index = join(root, 'libs', library, 'src/index.ts');
      libraries.set(library, new Map(existsSync(index) ? originsIn(index) : []));
    }
    return libraries.get(library).get(name) ?? `@caravan/${library}`;
  }
  const rewrite = (_, list, library) =>
    valuesIn(list)
      .map(
        (item) =>
          `import { ${item} } from ${JSON.stringify(originOf(library, item.split(' ')[0]))};`,
      )
      .join(' ');
  return {
    name: 'direct-imports',
    setup(build) {
      build.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
        contents: readFileSync(path, 'utf8').replace(IMPORT, rewrite),
        loader: 'ts',
      }));
    },
  };
}
