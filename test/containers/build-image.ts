import { execFileSync } from 'node:child_process';
import { REPO_ROOT } from '../harness/resources.js';
import { composeCommand } from './engine.js';

/** Builds the lab's image from this checkout, unless CARAVAN_IMAGE names one that is there. */
export function setup(): void {
  if (process.env.CARAVAN_IMAGE) return;
  const [program, ...args] = composeCommand();
  execFileSync(program, [...args, 'build', 'image'], { cwd: REPO_ROOT, stdio: 'inherit' });
}
