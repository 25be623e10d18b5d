// npm runs this before it packs, when it installs from a git URL, and after `npm install` in a
// checkout. It makes what the package holds, and asks for neither a compiler nor root.
import { ensureDependencies } from './dependencies.js';
import { ensureBuilt } from './outputs.js';
import { run, say, SetupError, step } from './steps.js';
import { typesStamp } from './workspace.js';

/** What was said to the npm above, such as --global or --dry-run, is not meant for the build's tools. */
const OUTER_FLAGS =
  /^npm_config_(global|location|prefix|dry[-_]run|json|omit|production|only|ignore[-_]scripts)$/i;

const { CARAVAN_SETUP, npm_config_user_agent: agent = '', npm_command: command } = process.env;
// pnpm runs it too, after each of the workspace's own installs.
const isWanted = !CARAVAN_SETUP && (!agent.startsWith('pnpm/') || /pack|publish/.test(command));

function prepare() {
  for (const name of Object.keys(process.env)) if (OUTER_FLAGS.test(name)) delete process.env[name];
  ensureDependencies({ needsBinding: false });
  ensureBuilt();
  if (typesStamp().fresh) return;
  step('Writing the type declarations', () =>
    run([process.execPath, 'deploy/local/declarations.js']),
  );
}

try {
  if (isWanted) prepare();
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  say(`The package could not be built: ${error.message}`);
  process.exitCode = 1;
}
