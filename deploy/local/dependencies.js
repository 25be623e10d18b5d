// pnpm, a compiler for pkcs11js, and the workspace's dependencies.
import { existsSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isOnPath, outputOf, run, SetupError, step } from './steps.js';
import { installPackages } from './system-packages.js';
import { root, sourcesIn, stamp } from './workspace.js';

/** pnpm 11 does not run on Node 20. */
const PNPM_VERSION = '10.34.9';

function pnpmCommand() {
  if (outputOf(['pnpm', '--version']) === PNPM_VERSION) return ['pnpm'];
  const prefix = join(root, '.cache', `pnpm-${PNPM_VERSION}`);
  const command = [process.execPath, join(prefix, 'node_modules/pnpm/bin/pnpm.cjs')];
  if (outputOf([...command, '--version']) === PNPM_VERSION) return command;
  const quietly = ['--no-audit', '--no-fund', '--no-save', '--loglevel=error'];
  step(`Fetching pnpm ${PNPM_VERSION}`, () =>
    run(['npm', 'install', '--prefix', prefix, ...quietly, `pnpm@${PNPM_VERSION}`]),
  );
  return command;
}

function ensureCompiler() {
  const missing = ['g++', 'make', 'python3'].filter((program) => !isOnPath(program));
  if (missing.length === 0 || installPackages(missing, { mayAsk: true })) return;
  const command =
    process.platform === 'darwin'
      ? 'xcode-select --install'
      : `sudo apt-get install ${missing.join(' ')}`;
  throw new SetupError(
    `pkcs11js, the way to the HSM, needs a compiler. Run this once:\n  ${command}`,
  );
}

/** node-gyp would download the headers that most installations of Node already have. */
function localHeaders() {
  const prefix = dirname(dirname(process.execPath));
  const present = existsSync(join(prefix, 'include/node/common.gypi'));
  return present && !process.env.npm_config_nodedir ? { npm_config_nodedir: prefix } : {};
}

const hasBinding = () => outputOf([process.execPath, '-e', "require('pkcs11js')"]) !== undefined;

/** A package is built without pkcs11js, so for that a missing compiler is no obstacle. */
export function ensureDependencies({ needsBinding = true } = {}) {
  const manifests = sourcesIn('libs', 'services', 'cli').filter((file) =>
    file.endsWith('/package.json'),
  );
  const installed = stamp(
    'node_modules/.caravan-stamp',
    ['package.json', 'test/package.json', 'pnpm-lock.yaml', 'pnpm-workspace.yaml', ...manifests],
    `${process.platform} ${process.arch} ${root}`,
  );
  // A plain `npm install` leaves a tree without the workspace's packages.
  const madeByNpm = existsSync(join(root, 'node_modules/.package-lock.json'));
  if (installed.fresh && !madeByNpm) return;

  if (madeByNpm || (needsBinding && !hasBinding())) {
    if (needsBinding) ensureCompiler();
    rmSync(join(root, 'node_modules'), { recursive: true, force: true });
  }
  const install = [...pnpmCommand(), 'install', '--frozen-lockfile', '--prefer-offline'];
  const unattended = ['--config.confirm-modules-purge=false', '--config.update-notifier=false'];
  // CARAVAN_SETUP tells the package's own install scripts that the set-up is already under way.
  const env = { CXXFLAGS: process.env.CXXFLAGS ?? '-w', ...localHeaders(), CARAVAN_SETUP: '1' };
  step('Installing dependencies', () =>
    run([...install, '--prod=false', '--reporter=append-only', ...unattended], env),
  );
  if (hasBinding()) installed.write();
  else if (needsBinding) {
    throw new SetupError("pkcs11js could not be built. The compiler's messages are above.");
  }
}
