import { ensureBuilt } from '../../deploy/local/outputs.js';

/** Tests start nodes through the built command. Those that need none run even if it won't build. */
export function setup(): void {
  try {
    ensureBuilt();
  } catch (error) {
    console.error(String(error));
  }
}
