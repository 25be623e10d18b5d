import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import {
  parseAddress,
  resolvePath,
  type Config,
  type RunningService,
  type ServiceContext,
} from '@caravan/platform';
import type { Area } from '../area.js';
import { loadAssets } from './assets.js';
import { ConsoleCalls } from './calls.js';
import { consoleUrl, isOnLoopback } from './origins.js';
import { Responder } from './responder.js';
import type { Sessions } from './sessions.js';

const MAX_CONNECTIONS = 256;
const DRAIN_MS = 2000;
const LIMITS = {
  headersTimeout: 10_000,
  requestTimeout: 60_000,
  connectionsCheckingInterval: 5000,
};

function serverFor(config: Config): Server {
  const { tls } = config.console;
  if (tls === undefined) return createServer(LIMITS);
  try {
    const [cert, key] = [tls.cert, tls.key].map((file) => readFileSync(resolvePath(config, file)));
    return createTlsServer({ ...LIMITS, cert, key, handshakeTimeout: LIMITS.headersTimeout });
  } catch (cause) {
    const problem = `give a certificate and its key, in PEM (${(cause as Error).message})`;
    throw new Error(`console.tls: ${problem}`, { cause });
  }
}

/** Gives nothing if the node has no console. */
export async function serveConsole(
  context: ServiceContext,
  sessions: Sessions,
  areas: readonly Area[],
): Promise<RunningService | undefined> {
  const { config, log } = context;
  const { listen } = config.console;
  const url = consoleUrl(config.console);
  if (url === undefined || listen === undefined) return undefined;
  const responder = new Responder(context, loadAssets(), new ConsoleCalls(sessions, areas));
  const server = serverFor(config);
  server.maxConnections = MAX_CONNECTIONS;
  server.on('request', (request, response) => void responder.respond(request, response));
  const { host, port } = parseAddress(listen);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const error = new Error(`console.listen: cannot listen on ${listen}: ${message}`, { cause });
    throw Object.assign(error, { code });
  }
  server.on('error', (error) => log.warn({ err: error }, 'the console missed a connection'));
  if (url.startsWith('http:') && !isOnLoopback(new URL(url))) {
    log.warn(
      `sessions of the console at ${url} can be overheard; set console.tls, or use a tunnel`,
    );
  }
  log.debug({ url }, 'the console is listening');

  return {
    async stop() {
      const lastResort = setTimeout(() => server.closeAllConnections(), DRAIN_MS);
      await once(server.close(), 'close');
      clearTimeout(lastResort);
    },
  };
}
