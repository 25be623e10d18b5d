// Bundles the command and the services into dist/. Each command and service is its own chunk, so
// a process loads only what it runs.
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { directImports } from './direct-imports.js';
import { thirdPartyNotices } from './notices.js';
import { buildStamp, root } from './workspace.js';

const stamp = buildStamp();
rmSync(join(root, 'dist'), { recursive: true, force: true });
await build({
  absWorkingDir: root,
  entryPoints: {
    caravan: 'cli/src/main.ts',
    client: 'libs/client/src/index.ts',
    codecs: 'libs/bundle/src/index.ts',
  },
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  plugins: [directImports()],
  // Native code.
  external: ['pkcs11js', '@node-rs/crc32'],
  // Bundled CommonJS dependencies call require().
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
  logLevel: 'warning',
});
await build({
  absWorkingDir: root,
  entryPoints: ['index.html', 'icon.svg', 'main.tsx'].map(
    (name) => `services/gateway/console/${name}`,
  ),
  outdir: 'dist/console',
  assetNames: '[name]',
  loader: { '.html': 'copy', '.svg': 'copy', '.woff2': 'file' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  // The page takes only types and enumerations from the contracts, so this import falls away.
  external: ['@grpc/grpc-js'],
  logLevel: 'warning',
});
chmodSync(join(root, 'dist/caravan.js'), 0o755);
writeFileSync(join(root, 'dist/THIRD-PARTY-NOTICES.txt'), thirdPartyNotices());
stamp.write();
