import { dirname, join, resolve } from 'node:path';
import { nodeOf, type Eid } from '@caravan/bundle';
import { parseYaml, readText, type YamlDocument } from '@caravan/documents';
import type { z } from 'zod';
import { configSchema } from './schema.js';

/** A checked configuration. `data` and `credentials` are absolute. */
export type Config = z.output<typeof configSchema> & {
  readonly credentials: string;
  /** The folder that relative paths start from. */
  readonly baseDir: string;
};

export function checkConfig(document: YamlDocument, folder: string, value?: unknown): Config {
  const settings = document.check(configSchema, value);
  const baseDir = resolve(folder, settings.baseDir ?? '.');
  const data = resolve(baseDir, settings.data);
  const credentials = resolve(baseDir, settings.credentials ?? join(data, 'credentials'));
  return { ...settings, data, credentials, baseDir };
}

export function loadConfig(file: string): Config {
  return checkConfig(parseYaml(readText(file), file), dirname(resolve(file)));
}

export function resolvePath(config: Config, path: string): string {
  return resolve(config.baseDir, path);
}

/** Whether an endpoint lives on this node, under any of its IDs. */
export function isOwnEndpoint(config: Config, endpoint: Eid): boolean {
  const node = nodeOf(endpoint);
  return node === config.id || config.aliases.includes(node);
}

/** The ID that this node goes by towards an endpoint: one of the same scheme, if it has one. */
export function ownIdFor(config: Config, endpoint: Eid): Config['id'] {
  const scheme = endpoint.slice(0, endpoint.indexOf(':') + 1);
  if (config.id.startsWith(scheme)) return config.id;
  return config.aliases.find((alias) => alias.startsWith(scheme)) ?? config.id;
}
