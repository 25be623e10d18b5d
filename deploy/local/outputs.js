// The generated contracts and the bundle in dist/, made again when their sources have changed.
import { run, step } from './steps.js';
import { buildStamp, contractsStamp } from './workspace.js';

export function ensureBuilt() {
  if (!contractsStamp().fresh) {
    step('Generating the contracts', () => run([process.execPath, 'deploy/local/generate.js']));
  }
  if (!buildStamp().fresh) {
    step('Building', () => run([process.execPath, 'deploy/local/build.js']));
  }
}
