import { FORMAT_NAMES } from '@caravan/bundle';
import * as z from 'zod';
import { agentSettings } from './agent.js';
import { apiSettings } from './api.js';
import { busSettings } from './bus.js';
import { consoleSettings } from './console.js';
import { keySettings } from './keys.js';
import { linkSettings } from './links.js';
import { routingSettings } from './routing.js';
import { securitySettings } from './security.js';
import { telemetrySettings } from './telemetry.js';
import { nodeId, path } from './values.js';

export const configSchema = z.strictObject({
  id: nodeId.describe("This node's ID."),
  aliases: z.array(nodeId).default([]).describe('Its IDs in other schemes.'),
  data: path.default('caravan-data').describe('The folder of everything that the node keeps.'),
  credentials: path.optional().describe('The folder of credentials. Default: under `data`.'),
  baseDir: path.optional().describe("Where relative paths start. Default: this file's folder."),
  format: z.enum(FORMAT_NAMES).default('bp7').describe('The format of new bundles.'),
  logLevel: z
    .enum(['debug', 'info', 'warn', 'error'])
    .default('info')
    .describe('The least that is logged.'),
  ...telemetrySettings,
  ...busSettings,
  ...linkSettings,
  ...routingSettings,
  ...securitySettings,
  ...keySettings,
  ...apiSettings,
  ...consoleSettings,
  ...agentSettings,
});
