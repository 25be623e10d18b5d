import { ensureBuilt } from '../../deploy/local/outputs.js';

/** Tests start nodes through the built command. Those that need none run even if it won't build. */
export function setup(): void {
  try {
    ensureBuilt();
  } catch (error) {
    console.error(String(error));
  }
  // No test calls a public server, and each of their hundreds of processes would parse this file.
  delete process.env.NODE_EXTRA_CA_CERTS;
}
