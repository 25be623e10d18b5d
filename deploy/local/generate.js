// Generates libs/contracts from proto/ with buf and ts-proto.
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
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
  execFileSync(
    join(root, 'node_modules/.bin/buf'),
    ['generate', '--template', template, ...paths],
    {
      cwd: root,
      stdio: 'inherit',
    },
  );
}

// The API and the key service speak gRPC. Every other service is served on the bus.
const isGrpc = (file) => /^(api|keys)/.test(file);
const files = readdirSync(join(root, PACKAGE)).filter((file) => file.endsWith('.proto'));
rmSync(join(root, OUT), { recursive: true, force: true });
generate(files.filter(isGrpc), 'grpc-js');
generate(
  files.filter((file) => !isGrpc(file)),
  'generic-definitions',
);
writeFileSync(
  join(root, OUT, 'index.ts'),
  files.map((file) => `export * from './caravan/v1/${file.replace(/proto$/, 'js')}';\n`).join(''),
);
