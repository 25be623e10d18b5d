// `npm run chaos`: bundles main.ts, which Node 20 cannot run as it is, and runs it.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { root } from '../../deploy/local/workspace.js';

// Two folders below the root, like the harness, which finds the root from its own place.
const outfile = join(root, '.cache/chaos/main.mjs');
await build({
  entryPoints: [join(root, 'test/chaos/main.ts')],
  outfile,
  bundle: true,
  format: 'esm',
  platform: 'node',
  external: ['pkcs11js', '@node-rs/crc32', './nats-container.js'],
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
  logLevel: 'warning',
});
await import(pathToFileURL(outfile).href);
