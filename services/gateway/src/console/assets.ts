import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';

export interface Asset {
  readonly type: string;
  readonly body: Buffer;
  readonly tag: string;
}

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
};

/** Beside the built gateway, or where the build puts them if it runs from its sources. */
const FOLDERS = ['./console/', '../../../../dist/console/'];

/** The console's files by their paths. They are read once, so no request ever names a file. */
export function loadAssets(): ReadonlyMap<string, Asset> {
  const folder = FOLDERS.map((path) => fileURLToPath(new URL(path, import.meta.url))).find((path) =>
    existsSync(`${path}index.html`),
  );
  if (folder === undefined) throw new Error("the console's files are missing; build Caravan again");
  const assets = new Map<string, Asset>();
  for (const name of readdirSync(folder)) {
    const type = TYPES[extname(name)];
    if (type === undefined) continue;
    const body = readFileSync(folder + name);
    const tag = `"${createHash('sha256').update(body).digest('base64url')}"`;
    assets.set(name === 'index.html' ? '/' : `/${name}`, { type, body, tag });
  }
  return assets;
}
