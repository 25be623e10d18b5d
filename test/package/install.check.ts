// `npm run test:package`. It needs the npm registry and a compiler, and takes some minutes.
import { spawn } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CaravanClient } from '@caravan/client';
import { beforeAll, describe, expect, test } from 'vitest';
import { owned, REPO_ROOT, startNode, tempDir, waitFor } from '../harness/index.js';
import { run, succeed, useImportsAndFileCommands } from './consumer.js';

const NPX = ['npx', '--no', '--', 'caravan'];

const APPLICATION = `
import { CaravanClient, Holding, operatorApi, type Delivery } from 'caravan-dtn/client';
import { decodeBundle, encodeToBytes, type Bundle } from 'caravan-dtn/codecs';

const client = new CaravanClient({ address: '127.0.0.1:4550', credentials: 'credentials' });
const bundle: Bundle = decodeBundle(new Uint8Array());
const { id } = await client.send({ destination: bundle.primary.source }, encodeToBytes(bundle));
const operator = operatorApi(client.connection);
const { bundles } = await operator.listBundles({ filter: { id, holding: Holding.NO_ROUTE } });
export const signers = (delivery: Delivery): readonly string[] => delivery.signers;

// @ts-expect-error There is no such format.
await client.send({ destination: 'ipn:2.1', format: 'bp5' }, '');
// @ts-expect-error An ID is text.
await operator.listBundles({ filter: { id: 1 } });
// @ts-expect-error A size is a number.
export const size: string = bundles[0].sizeBytes;
// @ts-expect-error There is no such field.
export const colour = bundle.primary.colour;
`;

/** A repository of the working tree as it is, with nothing installed or built. */
async function freshRepository() {
  const folder = tempDir();
  const listing = ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  for (const file of (await succeed(REPO_ROOT, listing)).split('\0').filter(Boolean)) {
    if (existsSync(join(REPO_ROOT, file))) cpSync(join(REPO_ROOT, file), join(folder, file));
  }
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
  await succeed(folder, ['git', 'init', '-q']);
  await succeed(folder, ['git', 'add', '-A']);
  await succeed(folder, ['git', ...author, 'commit', '-qm', 'Snapshot', '--no-gpg-sign']);
  return folder;
}

async function install(source, env = {}) {
  const project = tempDir();
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  await succeed(project, ['npm', 'install', '--no-audit', '--no-fund', source], env);
  return project;
}

async function pack() {
  const folder = await freshRepository();
  const [{ filename }] = JSON.parse(await succeed(folder, ['npm', 'pack', '--json']));
  return join(folder, filename);
}

const gitUrl = async () => `git+file://${await freshRepository()}`;
const filesIn = (...path) =>
  readdirSync(join(...path), { recursive: true }).filter((name) => !/(^|\/)\./.test(name));

describe.each([
  ['a tarball', pack],
  ['a git URL', gitUrl],
])('installed from %s', (_name, source) => {
  let project, installed;
  beforeAll(async () => {
    project = await install(await source());
    installed = join(project, 'node_modules/caravan-dtn');
  });

  test('it has the build, the contracts, the schemas and the licences, and no sources', () => {
    for (const folder of ['proto', 'schemas', 'deploy/observability']) {
      expect(filesIn(installed, folder)).toEqual(filesIn(REPO_ROOT, folder));
    }
    const unhashed = (root) => filesIn(root, 'dist').filter((name) => !/-\w{8}\.js$/.test(name));
    expect(unhashed(installed)).toEqual(expect.arrayContaining(unhashed(REPO_ROOT)));
    expect(readdirSync(installed)).toContain('LICENSE');
    expect(readdirSync(installed)).not.toContain('libs');
  });

  test('npx caravan demo runs', async () => {
    const said = await succeed(project, [...NPX, 'demo']);
    expect(said).toMatch(/arrived intact.*npx caravan demo --keep/s);
  });

  test('the imports and the file commands work', () => useImportsAndFileCommands(project, NPX));

  test.each([
    ['nodenext', 'nodenext'],
    ['esnext', 'bundler'],
  ])('the types hold with module %s and resolution %s', async (module, moduleResolution) => {
    const compilerOptions = { module, moduleResolution, target: 'es2022', strict: true, types: [] };
    writeFileSync(join(project, 'application.ts'), APPLICATION);
    writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    await succeed(project, [join(REPO_ROOT, 'node_modules/.bin/tsc'), '--noEmit']);
  });

  test('the example runs as a file of the project', async () => {
    const node = await startNode({ args: ['--insecure'] });
    const grant = ['access', 'issue', 'app', '--endpoint', 'ipn:1.10', '--out', 'credentials'];
    await succeed(project, [...NPX, ...grant, '--data', node.data]);
    const script = readFileSync(join(installed, 'examples/ground-station.js'));
    writeFileSync(join(project, 'station.js'), script);
    const args = ['station.js', node.record.api, 'credentials', 'ipn:3.0', 'archive'];
    let said = '';
    const example = owned(spawn(process.execPath, args, { cwd: project }));
    example.stdout.on('data', (text) => (said += text));
    const client = new CaravanClient(node.access);
    const { id } = await client.send({ destination: 'ipn:1.10' }, 'unsigned');
    client.close();
    await waitFor('the example', () => said.includes(`ignored "${id}"`));
    example.kill('SIGKILL');
    await node.stop();
  });
});

test('with no compiler, it installs from a git URL and the file commands work', async () => {
  // pnpm would otherwise take from its cache the pkcs11js that it has built before.
  const broken = { CC: 'false', CXX: 'false', npm_config_side_effects_cache: 'false' };
  const project = await install(await gitUrl(), broken);
  expect(existsSync(join(project, 'node_modules/pkcs11js'))).toBe(false);
  await useImportsAndFileCommands(project, NPX);
  expect((await run(project, [...NPX, 'demo'])).stderr).toMatch(/pkcs11js is missing/);
});
