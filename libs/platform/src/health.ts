import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Address } from './config/notation.js';

const MAX_CONNECTIONS = 64;
const IDLE_TIMEOUT_MS = 5000;

/**
 * `/livez` answers as long as the process does: a restart cures no outage of the bus. `/readyz`
 * answers 503, with the reason, while the service should be given no work.
 */
export async function serveHealth(
  { host, port }: Address,
  whyNotReady: () => string | undefined,
): Promise<Server> {
  const server = createServer((request, response) => {
    const answer = (status: number, text: string): void => {
      response.writeHead(status, { 'content-type': 'text/plain' }).end(`${text}\n`);
    };
    const path = request.url?.split('?')[0];
    if (path === '/livez') return answer(200, 'alive');
    if (path !== '/readyz') return answer(404, 'ask for /livez or /readyz');
    const reason = whyNotReady();
    answer(reason === undefined ? 200 : 503, reason ?? 'ready');
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = IDLE_TIMEOUT_MS;
  await once(server.listen(port, host), 'listening');
  return server;
}
