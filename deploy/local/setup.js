// Makes a checkout ready to run, and does nothing that is already done. It needs only Node and npm.
// With --tests it also gets the tools that the tests use.
import { spawnSync } from 'node:child_process';
import { ensureDependencies } from './dependencies.js';
import { ensureBuilt } from './outputs.js';
import { say, SetupError } from './steps.js';
import { installPackages } from './system-packages.js';
import { root } from './workspace.js';

/** Test tools that bring too many libraries to be unpacked. The packages have the same names. */
const INSTALLED_TOOLS = ['openssl', 'tshark', 'chromium'];

function doctor(...flags) {
  const { stdout } = spawnSync(
    process.execPath,
    ['dist/caravan.js', 'doctor', '--json', ...flags],
    {
      cwd: root,
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  if (!stdout) throw new SetupError('`caravan doctor` did not run');
  return JSON.parse(stdout).findings.filter(({ state }) => state !== 'ok');
}

function ensurePrograms(forTests) {
  const flags = forTests ? ['--tests'] : [];
  let wanting = doctor('--fix', ...flags);
  const tools = wanting.map(({ name }) => name).filter((name) => INSTALLED_TOOLS.includes(name));
  if (tools.length > 0 && installPackages(tools, { mayAsk: false })) wanting = doctor(...flags);
  for (const { name, state, detail, remedy } of wanting) {
    const command = remedy.replace(/^caravan /, 'node dist/caravan.js ');
    say(`${name} is ${state === 'missing' ? 'missing' : 'wanted'} (${detail}). To get it:`);
    say(`  ${command}`);
  }
  if (wanting.some(({ state }) => state === 'missing')) throw new SetupError('see above');
}

try {
  if (process.versions.node.localeCompare('20.19', 'en', { numeric: true }) < 0) {
    throw new SetupError(`Caravan needs Node.js 20.19 or later, and this is ${process.version}`);
  }
  ensureDependencies();
  ensureBuilt();
  ensurePrograms(process.argv.includes('--tests'));
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  say(`Set-up stopped: ${error.message}`);
  process.exitCode = 1;
}
