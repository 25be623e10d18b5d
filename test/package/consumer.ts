// What a project that has installed the package must be able to do.
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';

/** As in a new shell: without what `npm test` has told its children about the checkout. */
const shell = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_)|npm_config_(local_prefix|user_agent)$|NODE_PATH$)/.test(name),
  ),
);

export function run(cwd, [program, ...args], env = {}) {
  const options = { cwd, env: { ...shell, ...env }, maxBuffer: 2 ** 26 };
  return new Promise((resolve) => {
    execFile(program, args, options, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

export async function succeed(cwd, command, env = {}) {
  const { status, stdout, stderr } = await run(cwd, command, env);
  expect(status, `${command.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

const WRITE_BUNDLE = `
import { writeFileSync } from 'node:fs';
import { CaravanClient } from 'caravan-dtn/client';
import { createBundle, encodeToBytes } from 'caravan-dtn/codecs';

const bundle = createBundle({
  format: 'bp7', source: 'ipn:1.1', destination: 'ipn:2.1', lifetimeMs: 60000,
  createdAtMs: Date.now(), sequence: 0, payload: Buffer.from(CaravanClient.name),
});
writeFileSync('plain.bundle', encodeToBytes(bundle));
`;

/** Imports the client and the codecs, and takes a bundle through each of the file commands. */
export async function useImportsAndFileCommands(project, caravan) {
  const write = (name, text) => writeFileSync(join(project, name), text, { mode: 0o600 });
  const command = (line) => succeed(project, [...caravan, ...line.split(' ')]);
  write('write.mjs', WRITE_BUNDLE);
  write('key.jwk', JSON.stringify({ kty: 'oct', k: randomBytes(32).toString('base64url') }));
  write('plan.ionrc', 'a contact +0 +3600 1 2 100000\na range +0 +3600 1 2 1\n');
  await succeed(project, [process.execPath, 'write.mjs']);
  await command('secure plain.bundle --add bcb --key key.jwk --out secured.bundle');
  expect(readFileSync(join(project, 'secured.bundle')).includes('CaravanClient')).toBe(false);
  expect(await command('verify secured.bundle --key key.jwk --out -')).toBe('CaravanClient');
  expect(await command('inspect secured.bundle')).toContain('ipn:2.1');
  expect(await command('route --plan plan.ionrc --from 1 --to 2')).toContain('ipn:2.0');
}
