// Generates libs/contracts from proto/ with buf and ts-proto.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { contractsStamp, root } from './workspace.js';

const BUF = join(root, 'node_modules/.bin/buf');
const OUT = 'libs/contracts/src/generated';
const PACKAGE = 'proto/caravan/v1';
const OPTIONS = [
  'importSuffix=.js',
  'esModuleInterop=true',
  'exportCommonSymbols=false',
  'emitImportedFiles=false',
  'useOptionals=none',
  'removeEnumPrefix=true',
  'outputJsonMethods=false',
];

function generate(files, services) {
  const plugin = {
    local: join(root, 'node_modules/.bin/protoc-gen-ts_proto'),
    out: OUT,
    strategy: 'all',
    opt: [...OPTIONS, `outputServices=${services}`],
  };
  const template = JSON.stringify({ version: 'v2', plugins: [plugin] });
  const paths = files.flatMap((file) => ['--path', `${PACKAGE}/${file}`]);
  execFileSync(BUF, ['generate', '--template', template, ...paths], {
    cwd: root,
    stdio: 'inherit',
  });
}

/** Gives each method the function that fills in a partial request, for the client. */
function addRequestFrom(file) {
  const path = join(root, OUT, 'caravan/v1', file.replace('.proto', '.ts'));
  const text = readFileSync(path, 'utf8').replace(
    /^( +)requestSerialize: \(value: (\w+)\)/gm,
    '$1requestFrom: (fields: object): $2 => $2.fromPartial(fields),\n$&',
  );
  writeFileSync(path, text);
}

/** Has the code share one empty byte string and one writer, where it would make one a message. */
function spareAllocations(file) {
  const path = join(root, OUT, 'caravan/v1', file.replace('.proto', '.ts'));
  const text = readFileSync(path, 'utf8')
    .replaceAll('new Uint8Array(0)', 'NO_BYTES')
    .replace(/Buffer\.from\((\w+)\.encode\(value\)\.finish\(\)\)/g, 'encodeMessage($1, value)')
    .replace(/^import /m, 'import { encodeMessage, NO_BYTES } from "../../../wire.js";\n$&');
  writeFileSync(path, text);
}

// The API and the key service speak gRPC. Every other service is served on the bus.
const isGrpc = (file) => /^(api|keys)/.test(file);
const files = readdirSync(join(root, PACKAGE)).filter((file) => file.endsWith('.proto'));
rmSync(join(root, OUT), { recursive: true, force: true });
generate(files.filter(isGrpc), 'grpc-js');
files.filter(isGrpc).forEach(addRequestFrom);
generate(
  files.filter((file) => !isGrpc(file)),
  'generic-definitions',
);
files.forEach(spareAllocations);

// For gRPC reflection.
const describe = ['build', '--as-file-descriptor-set', '--exclude-source-info', '-o', '-'];
const descriptors = execFileSync(BUF, describe, { cwd: root }).toString('base64');
writeFileSync(
  join(root, OUT, 'descriptors.ts'),
  `export const FILE_DESCRIPTOR_SET: string = '${descriptors}';\n`,
);
const modules = ['descriptors', ...files.map((file) => `caravan/v1/${file.replace('.proto', '')}`)];
writeFileSync(
  join(root, OUT, 'index.ts'),
  modules.map((module) => `export * from './${module}.js';\n`).join(''),
);
contractsStamp().write();
