// Writes the declarations of what the package exports into dist/types, or into the folder named.
// The workspace's packages are not published, so imports of them become relative.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import { root, typesStamp } from './workspace.js';

const [out = join(root, 'dist/types')] = process.argv.slice(2);
const { exports, dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = [...new Set(Object.values(exports).flatMap(({ types }) => types ?? []))].map(
  (types) => join(out, relative('dist/types', types)),
);

/** By the path that each would be written to. */
function emit() {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile);
  const sources = entries.map((file) =>
    join(root, 'libs', relative(out, file)).replace('.d.', '.'),
  );
  const program = ts.createProgram(sources, {
    ...ts.convertCompilerOptionsFromJson(config.compilerOptions, root).options,
    ...{ noEmit: false, declaration: true, emitDeclarationOnly: true, noCheck: true },
    ...{ rootDir: join(root, 'libs'), outDir: out, typeRoots: [join(root, 'node_modules/@types')] },
    paths: { '@caravan/*': [join(root, 'libs/*/src/index.ts')] },
  });
  const files = new Map();
  const { diagnostics } = program.emit(undefined, (file, text) => files.set(file, text));
  const host = ts.createCompilerHost({});
  if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, host));
  return files;
}

const emitted = emit();
const wanted = new Set(entries);

/** What a file is to import in place of `name`. */
function locate(name, file) {
  const own = /^@caravan\/(.+)/.exec(name)?.[1];
  if (own === undefined && !name.startsWith('.')) {
    const [installed] = /^(@[^/]+\/)?[^/]+/.exec(name);
    if (name.startsWith('node:') || installed in dependencies) return name;
    throw new Error(
      `${file} needs the types of ${installed}, which the package does not depend on`,
    );
  }
  const target = own ? join(out, own, 'src/index.js') : join(dirname(file), name);
  wanted.add(target.replace(/\.js$/, '.d.ts'));
  return relative(dirname(file), target).replace(/^(?!\.)/, './');
}

rmSync(out, { recursive: true, force: true });
// The set grows as imports are followed, so only what an export reaches is written.
for (const file of wanted) {
  let text = emitted.get(file);
  if (text === undefined) throw new Error(`${file} is imported, and was not emitted`);
  for (const { fileName } of ts.preProcessFile(text).importedFiles) {
    const name = locate(fileName, file);
    text = text.replaceAll(`'${fileName}'`, `'${name}'`).replaceAll(`"${fileName}"`, `"${name}"`);
  }
  const preamble = entries.includes(file) ? '/// <reference types="node" />\n' : '';
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, preamble + text);
}
if (process.argv.length === 2) typesStamp().write();
