import { dirname, join, resolve } from 'node:path';
import { nodeOf, type Eid } from '@caravan/bundle';
import { parseYaml, readText, type YamlDocument } from '@caravan/documents';
import type * as z from 'zod';
import type { LinkScheme } from './link-url.js';
import { configSchema } from './schema.js';

/** A checked configuration. `data` and `credentials` are absolute. */
export type Config = z.output<typeof configSchema> & {
  readonly credentials: string;
  /** The folder that relative paths start from. */
  readonly baseDir: string;
  /** The kinds of link that this replica runs, if not all. Other replicas run the rest. */
  readonly ownLinks?: readonly LinkScheme[] | undefined;
};

/** A setting with nothing after it, such as a list whose entries are commented out, is not given. */
export function withoutBlanks(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutBlanks);
  if (typeof value !== 'object' || value === null) return value;
  const given = Object.entries(value).filter(([, inner]) => inner !== null);
  return Object.fromEntries(given.map(([key, inner]) => [key, withoutBlanks(inner)]));
}

/** Relative paths start from `folder`. `value` stands in for the document's own content. */
export function checkConfig(
  document: YamlDocument,
  folder: string,
  value = document.value,
): Config {
  const settings = document.check(configSchema, withoutBlanks(value));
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
